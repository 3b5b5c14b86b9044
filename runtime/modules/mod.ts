import { CORE_MODULES } from "../pipeline/core/mod.ts";
import { Registry } from "../pipeline/registry.ts";
import { access } from "./access.ts";
import { accessLog } from "./access_log.ts";
import { app } from "./app/mod.ts";
import { charset } from "./charset.ts";
import { fastcgi } from "./fastcgi/mod.ts";
import { gzip } from "./gzip/mod.ts";
import { headers } from "./headers.ts";
import { index } from "./index.ts";
import { liveReload } from "./live_reload.ts";
import { map } from "./map.ts";
import { missingFeature } from "./missing.ts";
import { notModified } from "./not_modified.ts";
import { processSettings } from "./process.ts";
import { range } from "./range.ts";
import { requestVariables } from "./request_variables.ts";
import { rewrite } from "./rewrite/mod.ts";
import { staticFiles } from "./static/mod.ts";
import { tryFiles } from "./try_files.ts";
import { tuning } from "./tuning.ts";
import { upstream } from "./upstream.ts";

/** Every module. Within a phase, their handlers run in this order. */
export const registry: Registry = new Registry([
  ...CORE_MODULES,
  processSettings,
  requestVariables,
  map,
  upstream,
  rewrite,
  access,
  // Content
  app,
  tryFiles,
  fastcgi,
  index,
  staticFiles,
  // Filters
  liveReload,
  notModified,
  headers,
  charset,
  gzip,
  range,
  accessLog,
  tuning,
], missingFeature);
