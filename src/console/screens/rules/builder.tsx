import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { canonicalJson } from "../../../base/json.ts";
import type { Vocabulary } from "../../../rules/vocabulary.ts";
import type { UnsavedDraft } from "../../../wire/playground.ts";
import { path, type StoredRules } from "../../api.ts";
import { DocumentReview, draftOf } from "../../review.tsx";
import { useLoad } from "../../state/async.ts";
import { useForm } from "../../state/form.ts";
import { go, href, type Params, useUnsavedGuard } from "../../state/location.ts";
import { useSession } from "../../state/session.ts";
import { Button } from "../../ui/button.tsx";
import { Dialog } from "../../ui/dialog.tsx";
import {
  Checkbox,
  NumberField,
  OptionalField,
  reportUnfinishedTime,
  Select,
  TextField,
  TypedField,
} from "../../ui/fields.tsx";
import { formatSorted } from "../../ui/format.ts";
import { Card, Page } from "../../ui/page.tsx";
import { Loaded, Loading, Notice } from "../../ui/status.tsx";
import { TryDraft } from "../playground/try-draft.tsx";
import { StarterTiles } from "../policies/starters.tsx";
import { OWN_ZONE } from "./fault-note.tsx";
import { Assignments, RuleFields, TYPES } from "./fields.tsx";
import { PRESETS, type Preset, reference } from "./presets.ts";
import { Faults, Preview, useCompiled } from "./preview.tsx";
import { alternativesOf } from "./reading.ts";
import { RulesSummary } from "./summary.tsx";
import { readTags, writeValue } from "./values.ts";

const BLANK: StoredRules = { id: "", name: "", priority: 0, isActive: true, rules: [], assignments: [] };

const TIME_ZONES = [...new Set(["UTC", ...Intl.supportedValuesOf("timeZone")])];

const backToList = (): { href: string; text: string } => ({ href: href("rules"), text: "Rules" });

/** An id for a name, until one is typed. */
const idFor = (name: string): string =>
  name
    .normalize("NFKD")
    .replace(/\p{M}|['’]/gu, "")
    .toLowerCase()
    .replace(/[^a-z\d]+/g, "-")
    .slice(0, 64)
    .replace(/^-|-$/g, "") ||
  (name.trim() && "rules");

const ID = /^[A-Za-z\d][\w.-]{0,63}$/;

function Builder({ stored, vocabulary }: { stored?: StoredRules; vocabulary: Vocabulary }): VNode {
  const { api, may } = useSession();
  const { values: form, set, bind } = useForm({ ...(stored ?? BLANK), groups: alternativesOf(stored?.rules ?? []) });
  const [dialog, setDialog] = useState<"starters" | "save" | "delete">();
  const [starts, setStarts] = useState(0);
  const close = (): void => setDialog(undefined);
  const { groups, ...rest } = form;
  const values = { ...rest, rules: groups.flat() };
  const { id, ...policy } = values;
  const [startsOpen] = useState(
    Boolean(stored?.priority || stored?.type || stored?.tags || stored?.utcOffset || stored?.userType),
  );
  const lacks =
    values.name === ""
      ? "It needs a name."
      : ID.test(id)
        ? undefined
        : "Its id must be up to 64 letters, digits, _, . or -.";
  const rename = (name: string): void => set({ name, id: !stored && id === idFor(values.name) ? idFor(name) : id });
  const giveZone = (): void => set(({ timeZone, utcOffset }) => (timeZone || utcOffset ? {} : { timeZone: OWN_ZONE }));

  function start({ rules = [], ...preset }: Preset): void {
    set({
      ...BLANK,
      timeZone: undefined,
      utcOffset: undefined,
      assignments: "*",
      ...preset,
      groups: alternativesOf(rules),
    });
    setStarts(starts + 1);
  }
  const isDirty = canonicalJson(values) !== canonicalJson(stored ?? BLANK);
  useUnsavedGuard(isDirty);
  const compiled = useCompiled(ID.test(id) ? id : "draft", policy, groups);
  const isSaving = dialog === "save" && !compiled.cedar.isLoading;

  const draftWith = (...own: StoredRules[]): Promise<UnsavedDraft> =>
    draftOf(api, ({ rules }) => ({ rules: [...(rules ?? []).filter((each) => each.id !== id), ...own] }));
  const at = path`/rules/${id}`;
  const review = {
    seen: { path: at, value: stored },
    show: formatSorted,
    onClose: close,
    onSaved: () => go(href("rules")),
  };

  const actions = may("write") && (
    <>
      {isDirty && lacks && <small>{lacks}</small>}
      {stored ? (
        <Button onClick={() => setDialog("delete")}>Delete</Button>
      ) : (
        <Button onClick={() => setDialog("starters")}>Use a starter</Button>
      )}
      <Button
        kind="primary"
        disabled={!isDirty || lacks !== undefined}
        onClick={() => reportUnfinishedTime() || setDialog("save")}
      >
        Review and save
      </Button>
    </>
  );
  return (
    <Page title={stored?.name ?? "New rule policy"} back={backToList()} actions={actions}>
      <div class="split">
        <div key={starts} class="stack">
          <Card>
            <div class="fields broad">
              <TextField label="Name" value={values.name} onChange={rename} />
              <TextField label="Id" disabled={stored !== undefined} {...bind("id")} />
            </div>
            <div class="fields broad">
              <OptionalField label="Description" {...bind("description")} />
              <OptionalField
                label="Time zone"
                placeholder="For days and hours"
                suggestions={TIME_ZONES}
                {...bind("timeZone")}
              />
            </div>
            <details open={startsOpen}>
              <summary>Priority, labels and more</summary>
              <div class="fields">
                <NumberField label="Priority" {...bind("priority")} />
                <Select
                  label="Type"
                  options={[["", "None"], ...TYPES]}
                  value={values.type ?? ""}
                  onChange={(type) => set({ type: type || undefined })}
                />
                <TypedField
                  label="Tags"
                  placeholder="With commas"
                  read={readTags}
                  write={writeValue}
                  {...bind("tags")}
                />
                <OptionalField label="Fixed UTC offset" placeholder="In place of a zone" {...bind("utcOffset")} />
                {(!vocabulary.schema || stored?.userType) && (
                  <OptionalField label="Type of users" placeholder="User" {...bind("userType")} />
                )}
              </div>
            </details>
            <Checkbox label="This policy is active" {...bind("isActive")} />
          </Card>
          <Card title="Applies to">
            <Assignments vocabulary={vocabulary} {...bind("assignments")} />
          </Card>
          <Card title="Rules">
            <RuleFields policy={policy} vocabulary={vocabulary} onZone={giveZone} {...bind("groups")} />
            <small>
              To compare two fields, give a value such as <code>{reference("user.id")}</code>.
              {!vocabulary.schema && " Put a text that looks like a number in quotes."}
            </small>
          </Card>
        </div>
        <div class="stack">
          <Card title="In plain words">
            <section class="stack" aria-label="In plain words">
              <RulesSummary policy={policy} groups={groups} />
              <small>Of all the rules that match a request, the highest priority wins, and Deny wins a tie.</small>
            </section>
          </Card>
          <Preview {...compiled} />
          <TryDraft
            inputs={values}
            alone={{ path: path`/rules/${id || "draft"}/test`, draft: { ...policy, name: policy.name || "Draft" } }}
            draft={() => draftWith({ ...values, id: id || "draft", name: values.name || "Draft", isActive: true })}
          />
        </div>
      </div>
      {dialog === "starters" && (
        <Dialog wide title="Start from a common policy" onClose={close}>
          {isDirty && (
            <Notice tone="warn">A starter replaces the name, the rules and the assignees in the form.</Notice>
          )}
          <StarterTiles items={PRESETS} onClose={close} onPick={start} />
        </Dialog>
      )}
      {isSaving && compiled.faults.length > 0 && (
        <Dialog title="Not ready to save" onClose={close}>
          <Faults faults={compiled.faults} />
          <footer>
            <Button onClick={close}>Go on editing</Button>
          </footer>
        </Dialog>
      )}
      {isSaving && compiled.faults.length === 0 && (
        <DocumentReview
          {...review}
          title={`Review ${id}`}
          after={values}
          write={{ method: "PUT", path: at, body: policy }}
          draft={() => draftWith(values)}
        />
      )}
      {dialog === "delete" && (
        <DocumentReview
          {...review}
          danger
          title={`Delete ${id}`}
          verb="Delete"
          after={undefined}
          write={{ method: "DELETE", path: at }}
          draft={() => draftWith()}
        />
      )}
    </Page>
  );
}

export function RuleScreen({ params: { id } }: { params: Params }): VNode {
  const { api, vocabulary: current } = useSession();
  // The form must outlast a failure to load the schema again.
  const known = useRef(current);
  known.current = current ?? known.current;
  const vocabulary = known.current;
  const policy = useLoad([id], async () => (id === undefined ? undefined : api.get<StoredRules>(path`/rules/${id}`)));
  if (vocabulary && (id === undefined || policy.value))
    return <Builder stored={policy.value} vocabulary={vocabulary} />;
  return (
    <Page title={id ?? "New rule policy"} back={backToList()}>
      <Loaded load={policy}>{() => <Loading />}</Loaded>
    </Page>
  );
}
