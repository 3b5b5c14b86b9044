import { count, duration, flag, size, text } from "../config/values.ts";
import { countAndSize } from "../pipeline/core/connection.ts";
import { ANY_BLOCK, ANY_BLOCK_OR_IF, between, block, type Context, defineModule } from "../pipeline/module.ts";
import { type DirectiveTable, HTTP_OR_SERVER, many, one, type Syntax } from "../pipeline/module.ts";

function ignored(
  noEffect: string,
  contexts: readonly Context[],
  syntax: Record<string, Syntax<unknown>>,
): DirectiveTable {
  return Object.fromEntries(
    Object.entries(syntax).map(([name, args]) => [name, { contexts, args, noEffect, collect: name }]),
  );
}

const SYSTEM = "Deno manages sockets, threads and memory.";
const WHOLE_VIDEOS = "A video is a static file: players seek with ranges, and `?start=` and `?end=` are ignored.";
const NOTHING = between(0, 0, () => true);
const HASHES = "Tables grow as needed.";

/** Directives that tune nginx's insides. Their values are checked, and then have no effect. */
export const tuning = defineModule({
  name: "tuning",
  directives: {
    events: { contexts: ["main"], args: block(0, 0, (_, place) => place.load.readBlock(place, "events")) },
    ...ignored("The module's directives are refused where they are used.", ["main"], {
      load_module: one((path, { load, directive }) =>
        load.warn(directive, `"${path}" is not loaded: bext has its own modules`)
      ),
    }),
    ...ignored(SYSTEM, ["main"], {
      worker_rlimit_nofile: one(count),
      worker_rlimit_core: one(size),
      worker_cpu_affinity: many(text),
      worker_priority: one(text),
      timer_resolution: one(duration),
      pcre_jit: one(flag),
      lock_file: one(text),
      thread_pool: many(text),
      master_process: one(flag),
    }),
    ...ignored("Workers see the whole environment.", ["main"], { env: one(text) }),
    ...ignored("Connections are limited only by file descriptors.", ["events"], { worker_connections: one(count) }),
    ...ignored(SYSTEM, ["events"], {
      multi_accept: one(flag),
      epoll_events: one(count),
      worker_aio_requests: one(count),
      use: one(text),
      accept_mutex: one(flag),
      accept_mutex_delay: one(duration),
    }),
    ...ignored(SYSTEM, ANY_BLOCK_OR_IF, { sendfile: one(flag) }),
    ...ignored(SYSTEM, HTTP_OR_SERVER, { connection_pool_size: one(size), request_pool_size: one(size) }),
    ...ignored(SYSTEM, ANY_BLOCK, {
      sendfile_max_chunk: one(size),
      tcp_nopush: one(flag),
      tcp_nodelay: one(flag),
      aio: one(text),
      aio_write: one(flag),
      directio: one(text),
      directio_alignment: one(size),
      read_ahead: one(size),
      output_buffers: countAndSize,
      postpone_output: one(size),
      send_lowat: one(size),
      reset_timedout_connection: one(flag),
      client_body_in_single_buffer: one(flag),
    }),
    ...ignored("Files are always checked for changes.", ANY_BLOCK, {
      open_file_cache: many(text),
      open_file_cache_valid: one(duration),
      open_file_cache_min_uses: one(count),
      open_file_cache_errors: one(flag),
      open_file_cache_events: one(flag),
    }),
    ...ignored(WHOLE_VIDEOS, ["location"], { mp4: NOTHING, flv: NOTHING }),
    ...ignored(WHOLE_VIDEOS, ANY_BLOCK, {
      mp4_buffer_size: one(size),
      mp4_max_buffer_size: one(size),
      mp4_start_key_frame: one(flag),
    }),
    ...ignored("There is no debug log.", ["events"], { debug_connection: one(text) }),
    ...ignored("It serves debugging nginx itself.", ["main"], {
      debug_points: one(text),
      working_directory: one(text),
    }),
    ...ignored(HASHES, ANY_BLOCK, { types_hash_max_size: one(count), types_hash_bucket_size: one(count) }),
    ...ignored(HASHES, ["http"], {
      server_names_hash_max_size: one(count),
      server_names_hash_bucket_size: one(count),
      variables_hash_max_size: one(count),
      variables_hash_bucket_size: one(count),
      map_hash_max_size: one(count),
      map_hash_bucket_size: one(count),
    }),
    ...ignored("A `quic` listener is skipped.", HTTP_OR_SERVER, {
      http3: one(flag),
      http3_hq: one(flag),
      http3_max_concurrent_streams: one(count),
      http3_stream_buffer_size: one(size),
      quic_active_connection_id_limit: one(count),
      quic_gso: one(flag),
      quic_host_key: one(text),
      quic_retry: one(flag),
    }),
    ...ignored("A `quic` listener is skipped.", ["main"], { quic_bpf: one(flag) }),
  },
});
