import { h, type Tag } from "./dom.ts";

const CIRCLE = "M8 1.75a6.25 6.25 0 1 0 0 12.5 6.25 6.25 0 0 0 0-12.5z";

/** Strokes on a grid of 16. Each tone has a shape of its own, so that none rests on colour. */
const PATHS = {
  good: `${CIRCLE}M5.4 8.2l1.8 1.8 3.4-3.8`,
  warning: "M8 2 14.5 13.5h-13zM8 6.5v3M8 11.5v.01",
  bad: `${CIRCLE}M5.9 5.9l4.2 4.2M10.1 5.9l-4.2 4.2`,
  idle: `${CIRCLE}M6.5 6v4M9.5 6v4`,
  moon: "M13.5 9.5A5.8 5.8 0 0 1 6.5 2.5a5.8 5.8 0 1 0 7 7z",
  sun:
    "M8 5.2a2.8 2.8 0 1 0 0 5.6 2.8 2.8 0 0 0 0-5.6zM8 1v1.5M8 13.5V15M1 8h1.5M13.5 8H15M3 3l1 1M12 12l1 1M3 13l1-1M12 4l1-1",
  ascending: "M8 12.5v-9M4.5 7 8 3.5 11.5 7",
  descending: "M8 3.5v9M4.5 9 8 12.5 11.5 9",
};

export function icon(name: keyof typeof PATHS): Tag {
  return h("svg.icon", { viewBox: "0 0 16 16", "aria-hidden": true }, h("path", { d: PATHS[name] }));
}

export function logo(): Tag {
  return h("img.logo", { src: new URL("logo.svg", import.meta.url).href, alt: "" });
}
