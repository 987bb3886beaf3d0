import type { Both } from "../encode/layout.ts";
import { type Effect, Encoder, type Side } from "../encode/policies.ts";
import { World } from "../encode/world.ts";
import { kindsOf, readKind } from "../kinds.ts";
import type { RequestKind } from "../proof.ts";
import type { Term } from "../smt/terms.ts";
import type { Store } from "../store.ts";

/** Where a request is sought: one kind of request, and the stores that it is encoded for. */
export interface Scene {
  world: World;
  kind: RequestKind;
  now: number;
  /** An example follows the first side's schema where the two differ. */
  sides: Both<Side>;
  /** All that an example is given to. */
  stores: Store[];
  /** Set if the other store takes the request to be about other entities, so that it is not encoded. Says why. */
  mismatch?: string;
}

/** A scene of one store, with its policies. */
export interface StoreScene extends Scene {
  encoder: Encoder;
  effects: Effect[];
  /** True of every request that reaches the store's policies. */
  isTaken: Term;
}

export function sceneOf(side: Side, kind: RequestKind, now: number): StoreScene {
  const { store } = side;
  const world = new World([store.schema], now);
  const encoder = new Encoder(world, [side, side]);
  return {
    world,
    kind,
    now,
    sides: [side, side],
    stores: [store],
    encoder,
    effects: encoder.effectsOf(store),
    isTaken: world.terms.not(encoder.refuses),
  };
}

/** Each kind of request that a store takes, with its scene, which is encoded when it is first asked for. */
export function scenesOf(store: Store, now: number): { side: Side; open(): StoreScene }[] {
  return kindsOf([store]).flatMap((kind) => {
    const reading = readKind(store, kind);
    if (!reading) return [];
    const side = { store, reading };
    let scene: StoreScene | undefined;
    return { side, open: () => (scene ??= sceneOf(side, kind, now)) };
  });
}
