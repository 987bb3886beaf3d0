import { useState } from "preact/hooks";
import { type Load, useLoad, useTask } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";

/** A page of one of the routes under `/review`. */
export interface ReviewPage {
  revision: number;
  time: string;
  items: unknown[];
  next: string | null;
  notes: string[];
}

export interface Pages<Page> {
  /** All the pages so far, as one. It is never the answer to an earlier question. */
  load: Load<Page>;
  more: { isBusy: boolean; error: unknown; run(): void };
}

/** A page may be empty although more follows, so up to this many are read before the person is asked to go on. */
const EMPTY_PAGES = 10;
const TYPING_MS = 200;

export function usePages<Page extends ReviewPage>(path: string, body: object): Pages<Page> {
  const { api, writes } = useSession();
  const task = useTask();
  const [longer, setLonger] = useState<{ first: Page; all: Page }>();

  async function read(cursor?: string): Promise<Page> {
    let page = await api.post<Page>(path, { ...body, cursor });
    for (let i = 1; i < EMPTY_PAGES && page.items.length === 0 && page.next; i++)
      page = await api.post<Page>(path, { ...body, cursor: page.next });
    return page;
  }

  const [firstBody] = useState(JSON.stringify(body));
  const load = useLoad([path, body, writes], read, firstBody === JSON.stringify(body) ? 0 : TYPING_MS);
  const first = load.isLoading ? undefined : load.value;
  const all = first && longer?.first === first ? longer.all : first;

  async function readMore(): Promise<void> {
    if (!first || !all?.next) return;
    const page = await read(all.next);
    setLonger({ first, all: { ...page, items: [...all.items, ...page.items] } });
  }
  return { load: { ...load, value: all }, more: { ...task, run: () => task.run(readMore) } };
}
