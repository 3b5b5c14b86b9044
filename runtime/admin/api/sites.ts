import { resolve } from "node:path";
import { Hono } from "hono";
import { decodeUtf8 } from "../../common/bytes.ts";
import { printDirectives, printTree } from "../../config/printer.ts";
import { hideSecrets } from "../../config/secrets.ts";
import type { Directive } from "../../config/tree.ts";
import type { Load } from "../../pipeline/load.ts";
import { directivesIn, findIn } from "../blocks.ts";
import type { Admin, Routes } from "../context.ts";
import { findSite, mountsOf, surveyOf } from "../facts.ts";
import type { ListedSite } from "../inventory.ts";

const BLOCKS = ["location", "bext_route"];
const ANSWERS = /_pass$|^(return|try_files|alias|root|bext_mount|bext_app)$/;

interface RouteEntry {
  /** Such as `location ~ \.php$`. */
  match: string;
  /** Those of its own directives that say what answers. */
  handlers: string[];
  file: string;
  line: number;
  routes: RouteEntry[];
}

function headOf({ block: _, ...directive }: Directive): string {
  return decodeUtf8(printDirectives([directive])).replace(/;\n$/, "");
}

function routesIn({ block = [] }: Directive): RouteEntry[] {
  return block.filter(({ name }) => BLOCKS.includes(name)).map((route) => ({
    match: headOf(route),
    handlers: route.block?.filter(({ name }) => ANSWERS.test(name)).map(headOf) ?? [],
    file: route.file,
    line: route.line,
    routes: routesIn(route),
  }));
}

function routesOf({ entry: { id, name }, servers }: ListedSite, load: Load): object {
  const { directives } = hideSecrets({ ...load.tree, directives: servers.map(({ directive }) => directive) });
  const blocks = servers.flatMap(({ directive }) => [directive, ...directivesIn(directive)]);
  const folders = blocks.flatMap((block) => findIn(block, "bext_app")?.args ?? []).map((dir) =>
    resolve(load.filePath(dir))
  );
  const apps = mountsOf(load).filter(({ app }) => folders.includes(app.options.dir)).map(({ app }) => ({
    dir: app.options.dir,
    routes: app.routes.routes.map(({ pattern, kind, file }) => ({ pattern, kind, file })),
  }));
  return { id, name, routes: directives.flatMap(routesIn), apps };
}

export function siteRoutes(admin: Admin): Routes {
  const { load } = admin;
  const routes: Routes = new Hono();
  return routes
    .get("/sites", (c) => c.json({ sites: surveyOf(admin).sites.map(({ entry }) => entry) }))
    .get("/sites/:site", (c) => c.json(findSite(admin, c.req.param("site")).entry))
    .get("/sites/:site/routes", (c) => c.json(routesOf(findSite(admin, c.req.param("site")), load)))
    .get("/routes", (c) => c.json({ sites: surveyOf(admin).sites.map((site) => routesOf(site, load)) }))
    .get("/certificates", (c) => c.json({ certificates: surveyOf(admin).certificates }))
    .get("/config", (c) => c.json({ file: load.tree.file, text: decodeUtf8(printTree(load.tree)) }));
}
