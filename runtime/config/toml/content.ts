/** What serves a route: files, PHP, an app or a proxy. */
import { z } from "zod";
import { projectLocations } from "../project_locations.ts";
import type { Entries } from "../tree_builder.ts";
import type { Content, RouteOf } from "./part.ts";
import { pathValue } from "./values.ts";

export const CONTENT_KEYS = {
  route: {
    root: pathValue.describe("The folder whose files are served."),
    php: z.string().describe("The PHP-FPM socket."),
    app: pathValue.describe("A folder with app/ in it."),
    proxy: z.string().describe("The URL that requests are passed to."),
  },
};

type ContentRoute = RouteOf<typeof CONTENT_KEYS>;

export function contentOf({ layers, file, settings }: Omit<ContentRoute, "content">): Content {
  const own = layers.findLast(({ settings }) => settings.root ?? settings.app ?? settings.proxy)?.settings ?? {};
  if (own.proxy) return { kind: "proxy" };
  if (own.app) return { kind: "app", root: file.path(`${own.app}/public`) };
  return { kind: settings.php ? "php" : "files", root: file.path(own.root ?? "public") };
}

export function contentLocations(route: ContentRoute, forFiles: Entries): Entries {
  const { content: { kind, root = "" }, settings, file } = route;
  const b = route.at();
  if (kind === "proxy") {
    return [b.block("location", ["/"], [route.at("proxy").line("proxy_pass", settings.proxy ?? "")])];
  }
  if (kind === "files") return [b.block("location", ["/"], forFiles)];
  const fpm = settings.php?.replace(/^\//, "unix:/");
  return [
    kind === "app" && b.line("bext_app", file.path(settings.app ?? "")),
    projectLocations(b, kind === "app", [".php"], fpm ? { fpm, root, index: "index.php", builder: b } : undefined),
  ];
}
