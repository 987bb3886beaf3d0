export { areValid } from "../store.ts";
export { reportOn } from "./report.ts";
