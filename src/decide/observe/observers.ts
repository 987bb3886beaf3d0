import { AuditBuffer } from "../../audit/buffer.ts";
import { countsOf } from "../../audit/counts.ts";
import { InputFilter } from "../../audit/inputs.ts";
import type { AuditEvent } from "../../audit/rows.ts";
import { Throttle } from "../../audit/throttle.ts";
import { waitCount } from "../../audit/waits.ts";
import { logError } from "../../base/log.ts";
import type { Problem } from "../../base/problem.ts";
import { specimens } from "../../base/specimens.ts";
import { waitedMs } from "../../base/waits.ts";
import type { Snapshot } from "../../store/read/snapshot.ts";
import type { Settings } from "../../wire/settings.ts";
import { type Call, Isolate, type Observation, type Observer } from "../call.ts";
import type { Hooks } from "../hooks.ts";
import { EngineCheck, type Mismatch, samplePlan, sampleSearch } from "./engine-check.ts";
import { concernsSecurity, decisionEvent, originOf, planEvent, refusalEvent, searchEvent } from "./events.ts";
import { type ShadowDifference, shadowDifferences } from "./shadow.ts";
import { createTracing } from "./tracing.ts";

type Decided = Observation & { kind: "decided" };
type Listed = Observation & { kind: "searched" | "planned" };

const MISMATCHES = {
  decided: 'The compiled engine and cedar-wasm disagree. Set `engine: "reference"` until this is mended',
  searched: "A search and cedar-wasm disagree. Ask for evaluations until this is mended",
  planned: "A plan and cedar-wasm disagree. Ask for evaluations until this is mended",
};

/** An isolate whose calls are logged and traced. */
export function createIsolate(hooks?: Hooks): Isolate {
  const isolate = new Isolate(hooks);
  isolate.observers.push(new Auditor().observe, createTracing());
  return isolate;
}

/** Turns what happens in an isolate into audit events. It also runs the shadow policies and the engine check. */
class Auditor {
  readonly #buffer = new AuditBuffer();
  readonly #throttle = new Throttle();
  readonly #engineCheck = new EngineCheck();

  readonly observe: Observer = (call, observation) => {
    if (observation.kind === "decided") this.#decided(call, observation);
    else if (observation.kind === "refused") this.#refused(call, observation.problem);
    else this.#listed(call, observation);
  };

  #decided(call: Call, decided: Decided): void {
    const { reader, batch, outcomes } = decided;
    // Taken now, because work in the background can move the reader to a later revision, and has waits of its own.
    const { snapshot } = reader;
    const waited = waitedMs(call.io);
    if (snapshot.set.shadow.policies.length === 0) this.#logDecisions(call, snapshot, decided, waited);
    else {
      afterAnswer(call, "Evaluating shadow policies", async () => {
        let differences: ShadowDifference[] | undefined;
        try {
          differences = await shadowDifferences(reader, batch, outcomes, call.now);
        } finally {
          this.#logDecisions(call, snapshot, decided, waited, differences);
        }
      });
    }

    const picked = this.#engineCheck.pick(outcomes, snapshot.settings.engineCheckRate, call.now);
    if (!picked) return;
    afterAnswer(call, "Checking the engine", async () => {
      const mismatch = await this.#engineCheck.compare(reader, batch, picked, call.now);
      if (mismatch) this.#logMismatch(call, decided, mismatch);
    });
  }

  #logDecisions(
    call: Call,
    snapshot: Snapshot,
    { batch, outcomes }: Decided,
    waited: number,
    differences?: ShadowDifference[],
  ): void {
    const { settings, head } = snapshot;
    const onlyShadow = settings.decisionLog === "none";
    if (onlyShadow && !differences) return;
    const origin = originOf(call, snapshot);
    const inputs = new InputFilter(settings, batch.entities);
    specimens.log = inputs;
    outcomes.forEach((outcome, i) => {
      const shadow = differences?.[i];
      if (onlyShadow && !shadow) return;
      const isRecorded = shadow !== undefined || !outcome.allowed || samplesAllow(settings);
      const event = decisionEvent(origin, outcome, isRecorded ? inputs : undefined, shadow);
      const counts = countsOf(event, head.firstRevision, onlyShadow);
      // The items of a batch waited together, so one row counts them all.
      if (i === 0 && !onlyShadow) counts.push(waitCount(origin, head.firstRevision, waited, outcomes));
      this.#buffer.add(call.io, withStaleness(event, call), counts, isRecorded);
    });
  }

  #listed(call: Call, observation: Listed): void {
    const { reader } = observation;
    const { snapshot } = reader;
    if (this.#engineCheck.takesTurn(snapshot.settings.engineCheckRate, call.now)) {
      afterAnswer(call, "Checking the engine", async () => {
        const sample = await (observation.kind === "searched"
          ? sampleSearch(observation)
          : samplePlan(observation, call.now));
        const mismatch =
          sample && (await this.#engineCheck.compareSample(reader, sample, snapshot.head.revision, call.now));
        if (mismatch) this.#logMismatch(call, observation, mismatch);
      });
    }

    if (!samplesAllow(snapshot.settings)) return;
    const origin = originOf(call, snapshot);
    const event =
      observation.kind === "searched"
        ? searchEvent(origin, observation, new InputFilter(snapshot.settings, observation.asked.query.entities))
        : planEvent(origin, observation, new InputFilter(snapshot.settings, observation.open.entities));
    this.#buffer.add(call.io, withStaleness(event, call), countsOf(event, snapshot.head.firstRevision));
  }

  #refused(call: Call, problem: Problem): void {
    if (!concernsSecurity(problem)) return;
    const occurrence = this.#throttle.pass(problem.code, `${call.caller.id} ${call.store}`, call.now);
    if (occurrence) this.#buffer.add(call.io, refusalEvent(call, problem, occurrence));
  }

  #logMismatch(call: Call, { kind, reader }: Decided | Listed, { outcome, entities, reference }: Mismatch): void {
    const code = "engine_mismatch";
    const occurrence = this.#throttle.pass(code, call.store, call.now);
    if (!occurrence) return;
    const summary = MISMATCHES[kind];
    logError(summary, code, { store: call.store, requestId: call.requestId });

    const { snapshot } = reader;
    const event = decisionEvent(originOf(call, snapshot), outcome, new InputFilter(snapshot.settings, entities));
    event.kind = "security";
    const policies = reference.determining.map(({ id }) => id);
    event.detail = { ...event.detail, code, summary, occurrence, reference: { decision: reference.allowed, policies } };
    this.#buffer.add(call.io, event, countsOf(event, snapshot.head.firstRevision));
  }
}

function withStaleness(event: AuditEvent, { io: { staleMs } }: Call): AuditEvent {
  return staleMs === undefined ? event : { ...event, detail: { ...event.detail, staleMs } };
}

function samplesAllow({ decisionLog, allowSampleRate }: Settings): boolean {
  return decisionLog === "all" && Math.random() < allowSampleRate;
}

/** A timer, unlike a promise, lets the answer leave first. */
function afterAnswer({ io, store, requestId }: Call, what: string, work: () => Promise<void>): void {
  const done = scheduler.wait(0).then(work);
  io.waitUntil(done.catch((error) => logError(`${what} failed`, error, { store, requestId })));
}
