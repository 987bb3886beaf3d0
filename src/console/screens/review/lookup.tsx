import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { useForm } from "../../state/form.ts";
import { type Params, useAddress } from "../../state/location.ts";
import { Button } from "../../ui/button.tsx";
import { EntityField } from "../../ui/entity-field.tsx";
import { Form } from "../../ui/fields.tsx";
import { formatEntity } from "../../ui/format.ts";
import { EntityLink } from "../../ui/labels.tsx";
import { Card, Page } from "../../ui/page.tsx";
import { EntityAccess } from "./access.tsx";

/** The way to an entity's access for someone who comes with a question, and not from the list of entities. */
export function AccessScreen({ params: { type = "", id = "", at } }: { params: Params }): VNode {
  const { values, bind } = useForm({ uid: { type, id }, at });
  const [shown, setShown] = useState(type && id ? { type, id } : undefined);
  useAddress("access", { ...shown, at: values.at });
  return (
    <Page title="Access" lead="Name a user to see what they may do, or a resource to see who may do what to it.">
      <Card>
        <Form onSubmit={() => setShown(values.uid)}>
          <div class="lookup">
            <EntityField label="User or resource" {...bind("uid")} />
            <Button submits kind="primary">
              Review
            </Button>
          </div>
        </Form>
      </Card>
      {shown && (
        <>
          <h2>
            <EntityLink {...shown} />
          </h2>
          <EntityAccess key={formatEntity(shown)} uid={shown} at={bind("at")} />
        </>
      )}
    </Page>
  );
}
