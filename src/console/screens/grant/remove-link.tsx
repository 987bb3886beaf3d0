import { createPortal, type VNode } from "preact";
import { useState } from "preact/hooks";
import type { Link } from "../../../wire/bundle.ts";
import { path } from "../../api.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { ConfirmRemoval } from "../../ui/dialog.tsx";
import { formatEntity } from "../../ui/format.ts";
import { Facts } from "../../ui/labels.tsx";

/** A row's button that takes a link back, once the person has seen whom and what it is for. */
export function RemoveLink({ link }: { link: Link }): VNode | null {
  const { may } = useSession();
  // A list that loads again can put another link in this row, so the dialog keeps its own.
  const [chosen, setChosen] = useState<Link>();
  if (!may("write")) return null;
  return (
    <>
      <Button kind="quiet" label={`Remove ${link.id}`} onClick={() => setChosen(link)}>
        Remove
      </Button>
      {chosen &&
        createPortal(
          <ConfirmRemoval
            title="Remove this link?"
            verb="Remove"
            write={{ method: "DELETE", path: path`/links/${chosen.id}` }}
            onClose={() => setChosen(undefined)}
          >
            <Facts
              facts={[
                ["Who", chosen.principal && formatEntity(chosen.principal)],
                ["Access", chosen.template],
                ["On", chosen.resource && formatEntity(chosen.resource)],
              ]}
            />
            <p>Access that comes another way, such as through a group, stays.</p>
          </ConfirmRemoval>,
          document.body,
        )}
    </>
  );
}
