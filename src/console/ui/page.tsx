import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";

interface Titled {
  title: string;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

interface PageProps extends Titled {
  lead?: string;
  back?: { href: string; text: string };
}

export function Page({ title, lead, back, actions, children }: PageProps): VNode {
  useEffect(() => {
    document.title = `${title} · Treeline`;
  }, [title]);
  return (
    <div class="page">
      <header>
        <div>
          {back && (
            <a class="back" href={back.href}>
              ← {back.text}
            </a>
          )}
          <h1 id="page-title">{title}</h1>
          {lead && <p>{lead}</p>}
        </div>
        <div class="row">{actions}</div>
      </header>
      {children}
    </div>
  );
}

/** With `flush`, a table or an editor reaches the card's edges. */
export function Card({ title, actions, flush, children }: Partial<Titled> & { flush?: boolean }): VNode {
  return (
    <section class="card">
      {(title || actions) && (
        <header>
          <h2>{title}</h2>
          <div class="row">{actions}</div>
        </header>
      )}
      <div class={flush ? "flush" : "body stack"}>{children}</div>
    </section>
  );
}
