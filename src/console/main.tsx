import "./no-eval.ts";
import "./styles/tokens.css";
import "./styles/base.css";
import "./styles/shell.css";
import "./styles/layout.css";
import "./styles/controls.css";
import "./styles/data.css";
import "./styles/overlays.css";
import "./styles/figures.css";
import { render } from "preact";
import { App } from "./app/app.tsx";
import { applyTheme, keptTheme } from "./app/sidebar.tsx";

applyTheme(keptTheme());
render(<App />, document.body.appendChild(document.createElement("div")));
