import type { AnyModule } from "../module.ts";
import { connection } from "./connection.ts";
import { errorLog } from "./error_log.ts";
import { errorPages } from "./error_pages.ts";
import { http2 } from "./http2.ts";
import { identity } from "./identity.ts";
import { locations } from "./locations.ts";
import { mimeTypes } from "./mime_types.ts";
import { paths } from "./paths.ts";
import { redirects } from "./redirects.ts";
import { satisfy } from "./satisfy.ts";
import { servers } from "./servers.ts";
import { symlinks } from "./symlinks.ts";
import { stubStatus } from "./status.ts";

/** The modules whose settings the pipeline itself reads. */
export const CORE_MODULES: readonly AnyModule[] = [
  servers,
  locations,
  connection,
  http2,
  paths,
  symlinks,
  mimeTypes,
  errorPages,
  redirects,
  satisfy,
  identity,
  errorLog,
  stubStatus,
];
