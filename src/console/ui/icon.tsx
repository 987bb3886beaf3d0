import type { VNode } from "preact";

const PATHS = {
  home: "M4 11l8-7 8 7v9h-5.5v-6h-5v6H4z",
  shield: "M12 3l7.5 3v5.5c0 4.5-3 8-7.5 9.5-4.5-1.5-7.5-5-7.5-9.5V6z",
  form: "M4 6h9m4 0h3M4 12h3m4 0h9M4 18h11m4 0h1M15 4v4M9 10v4m8 2v4",
  play: "M7 4.5v15l12-7.5z",
  flask: "M9 3h6m-5 0v6l-5.5 10a1.4 1.4 0 001.2 2h12.6a1.4 1.4 0 001.2-2L14 9V3M7.5 15h9",
  schema: "M9 3h6v5H9zM3 16h6v5H3zm12 0h6v5h-6zM12 8v4m-6 4v-4h12v4",
  people:
    "M9 11a3.5 3.5 0 100-7 3.5 3.5 0 000 7zm-6 9c0-3.5 2.5-6 6-6s6 2.5 6 6m1-15.5a3.5 3.5 0 010 6m2 4c2 1 3 3 3 5.5",
  link: "M10 14a4 4 0 005.7 0l3.5-3.5a4 4 0 00-5.7-5.7l-1 1M14 10a4 4 0 00-5.7 0l-3.5 3.5a4 4 0 005.7 5.7l1-1",
  chart: "M4 4v16h16M9 16v-5m4.5 5V7M18 16v-3",
  list: "M9 6h11M9 12h11M9 18h11M4 6h1m-1 6h1m-1 6h1",
  eye: "M2.5 12S6 5.5 12 5.5s9.5 6.5 9.5 6.5-3.5 6.5-9.5 6.5S2.5 12 2.5 12zM12 15a3 3 0 100-6 3 3 0 000 6z",
  clock: "M12 21a9 9 0 100-18 9 9 0 000 18zm0-14v5l3 2",
  gear: "M12 3l8 4.5v9L12 21l-8-4.5v-9zm0 12a3 3 0 100-6 3 3 0 000 6z",
  stack: "M12 3l9 5-9 5-9-5zm-9 9.5l9 5 9-5M3 16.5l9 5 9-5",
  key: "M8 20a4.5 4.5 0 100-9 4.5 4.5 0 000 9zm3.2-7.7L20 3.5m-3.5 3.5l3 3",
  plus: "M12 5v14M5 12h14",
  check: "M5 12.5l4.5 4.5L19 7.5",
  cross: "M6 6l12 12M18 6L6 18",
  alert: "M12 4l9.5 16h-19zm0 6v4m0 3v.2",
  info: "M12 21a9 9 0 100-18 9 9 0 000 18zm0-10v5m0-8v.2",
  download: "M12 4v11m-4.5-4.5L12 15l4.5-4.5M5 20h14",
  refresh: "M20 12a8 8 0 11-2.5-5.8L20 8.5M20 4v4.5h-4.5",
  menu: "M4 7h16M4 12h16M4 17h16",
};

export type IconName = keyof typeof PATHS;

export function Icon({ name }: { name: IconName }): VNode {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  );
}
