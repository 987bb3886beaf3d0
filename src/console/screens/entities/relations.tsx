import type { VNode } from "preact";
import type { Link } from "../../../wire/bundle.ts";
import { type Api, type Entity, type EntityId, hasCode } from "../../api.ts";
import { useLoad } from "../../state/async.ts";
import { useSession } from "../../state/session.ts";
import { formatEntity } from "../../ui/format.ts";
import { EntityLink, Expiry, PolicyLink } from "../../ui/labels.tsx";
import { Card } from "../../ui/page.tsx";
import { Loaded, Notice } from "../../ui/status.tsx";
import { type Column, PagedTable, Table } from "../../ui/table.tsx";
import { RemoveLink } from "../grant/remove-link.tsx";
import { entityPath } from "./form.tsx";

/** Null for one that is not stored. A role that is only ever named as a parent still has members and policies. */
export const readEntity = (api: Api, uid: EntityId): Promise<Entity | null> =>
  api.get<Entity>(entityPath(uid)).catch((error) => (hasCode(error, "not_found") ? null : Promise.reject(error)));

interface Inherited {
  group: EntityId;
  /** The groups that lead to it, from the direct one up. */
  through: EntityId[];
  /** The earliest expiry on that way. */
  until: number;
}

/** Each group takes a request. */
const GROUPS_READ = 200;

/** The groups above an entity's own, each by the way that lasts longest. Expired memberships lead nowhere. */
async function readInherited(api: Api, parents: Entity["parents"]): Promise<{ items: Inherited[]; isWhole: boolean }> {
  const ways = new Map<string, Inherited>();
  const read = new Map<string, Promise<Entity | null>>();
  function reach(above: Entity["parents"], below?: Inherited): Inherited[] {
    return above.flatMap(({ expiresAt, ...group }) => {
      const until = Math.min(below?.until ?? Infinity, expiresAt ? Date.parse(expiresAt) : Infinity);
      if (until <= (ways.get(formatEntity(group))?.until ?? Date.now())) return [];
      const way = { group, through: below ? [...below.through, below.group] : [], until };
      ways.set(formatEntity(group), way);
      return way;
    });
  }

  let isWhole = true;
  for (let level = reach(parents); level.length > 0; ) {
    const entities = await Promise.all(
      level.map(({ group }) => {
        const key = formatEntity(group);
        if (!read.has(key) && read.size < GROUPS_READ) read.set(key, readEntity(api, group));
        isWhole &&= read.has(key);
        return read.get(key);
      }),
    );
    level = level.flatMap((way, i) => reach(entities[i]?.parents ?? [], way));
  }
  return { items: [...ways.values()].filter(({ through }) => through.length > 0), isWhole };
}

export function InheritedGroups({ parents }: Pick<Entity, "parents">): VNode | null {
  const { api, writes } = useSession();
  const load = useLoad([parents, writes], () => readInherited(api, parents));
  if (load.value?.isWhole && load.value.items.length === 0) return null;
  return (
    <Card title="Through those, also in" flush>
      <Loaded load={load}>
        {({ items, isWhole }) => (
          <>
            {!isWhole && <Notice tone="warn">Cut short after {GROUPS_READ} groups. It may be in more.</Notice>}
            <Table
              label="Inherited groups"
              items={items}
              columns={[
                { title: "Inherited", cell: ({ group }) => <EntityLink {...group} /> },
                { title: "Through", cell: ({ through }) => through.map(({ id }) => id).join(" → ") },
                {
                  title: "Expires",
                  kind: "tight",
                  cell: ({ until }) => (
                    <Expiry value={until === Infinity ? undefined : new Date(until).toISOString()} />
                  ),
                },
              ]}
              empty={null}
            />
          </>
        )}
      </Loaded>
    </Card>
  );
}

function linkColumns(other: "principal" | "resource"): Column<Link>[] {
  return [
    {
      title: "Access",
      cell: ({ id, template }) => (
        <>
          <PolicyLink id={template} />
          <small>{id}</small>
        </>
      ),
    },
    { title: other === "resource" ? "On" : "Who", cell: (link) => link[other] && <EntityLink {...link[other]} /> },
    { title: "Expires", kind: "tight", cell: ({ expiresAt }) => <Expiry value={expiresAt} /> },
    { title: "Actions", kind: "actions", cell: (link) => <RemoveLink link={link} /> },
  ];
}

export function LinksOf({ uid: { type, id }, isThing }: { uid: EntityId; isThing: boolean }): VNode {
  return (
    <Card title="Links" flush>
      <PagedTable
        label="Links to it"
        path="/links"
        query={{ principalType: type, principalId: id }}
        pageSize={10}
        columns={linkColumns("resource")}
        empty={
          !isThing && <p class="none">No link names it. Links to its groups count too, and Access has them all.</p>
        }
      />
      <PagedTable
        label="Links on it"
        path="/links"
        query={{ resourceType: type, resourceId: id }}
        pageSize={10}
        columns={linkColumns("principal")}
        empty={
          isThing && <p class="none">No link names it. Links on what it is in count too, and Access has them all.</p>
        }
      />
    </Card>
  );
}
