/** Asks the upstream for a key, and stores what may be stored. */
import type { Release } from "../../cache/demand.ts";
import { encodeUtf8, NO_BYTES } from "../../common/bytes.ts";
import type { RequestHeader } from "../../http/request.ts";
import type { AnswerHead } from "../../upstream/answer_head.ts";
import type { UpstreamAnswer } from "../../upstream/call.ts";
import { discard } from "../passing/answer.ts";
import { attemptsOf } from "../passing/attempts.ts";
import { isBuffered } from "../passing/forwarding.ts";
import type { Pass } from "../passing/pass.ts";
import { type Entry, valuesOf } from "./entry.ts";
import { Fill } from "./fill.ts";
import { type Freshness, freshnessOf } from "./freshness.ts";
import { MAX_TAG_LENGTH, tagsIn } from "./tag_headers.ts";
import { cacheUseOf } from "./use.ts";
import type { Content, Visit } from "./visit.ts";

/** With these the upstream would answer for one client alone. */
const CONDITIONS = /^(if[-_](modified[-_]since|unmodified[-_]since|none[-_]match|match|range)|range)$/;
const NEVER_STALE: Omit<Freshness, "expiresAt"> = { staleWhileUpdatingMs: 0, staleOnErrorMs: 0, vary: [] };

export type Result =
  /** The expired entry is to be served. */
  | { reuse: "STALE" | "REVALIDATED" }
  /** `isShared`: its headers allow storing it. */
  | { answer: UpstreamAnswer; isShared: boolean }
  | { failure: number };

export class Update {
  readonly #store: (content: Content) => void;
  #isFilling = false;

  /** `release` is called when the entry is stored, or once it is clear that it will not be. */
  constructor(readonly pass: Pass, readonly visit: Visit, readonly old: Entry | undefined, readonly release: Release) {
    this.#store = visit.begin();
  }

  async run(): Promise<Result> {
    const { exchange } = this.visit;
    try {
      const validators = this.#validators();
      const headers = [...exchange.request.headers.filter(({ key }) => !CONDITIONS.test(key)), ...validators];
      const convertsHead = exchange.method === "HEAD" && this.pass.protocol.convertsHead;
      const answer = await this.pass.fetch(exchange, { headers, method: convertsHead ? "GET" : undefined });
      if (typeof answer === "number") return this.#afterFailure(answer);
      const { old } = this;
      const isConfirmed = old && validators.length > 0 && answer.head.status === 304;
      if (!isConfirmed && !this.#usesStale(`http_${answer.head.status}`, 0)) return this.#afterAnswer(answer);
      discard(answer);
      if (isConfirmed) this.#prolong(old, answer.head);
      return { reuse: isConfirmed ? "REVALIDATED" : "STALE" };
    } finally {
      if (!this.#isFilling) this.release();
    }
  }

  #validators(): RequestHeader[] {
    const { old, visit: { exchange, rules } } = this;
    if (!old || !rules.policy.revalidates || (old.status !== 200 && old.status !== 206)) return [];
    const use = exchange.note(cacheUseOf);
    [use.lastModified] = valuesOf(old.headers, "last-modified");
    [use.etag] = valuesOf(old.headers, "etag");
    return [["If-Modified-Since", use.lastModified], ["If-None-Match", use.etag]]
      .flatMap(([name, value]) => value ? { name, key: name.toLowerCase(), value } : []);
  }

  #usesStale(cause: string, graceMs: number): boolean {
    const { old, visit } = this;
    if (!old || !(visit.rules.policy.useStale.has(cause) || Date.now() < old.expiresAt + graceMs)) return false;
    return visit.isValid(old);
  }

  #configuredExpiry(status: number): number | undefined {
    const { lifetimes } = this.visit.rules.policy;
    const lifetime = lifetimes.get(status) ?? lifetimes.get("any");
    return lifetime ? Date.now() + lifetime : undefined;
  }

  #afterFailure(status: number): Result {
    if (status !== 502 && status !== 504) return { failure: status };
    const cause = this.visit.exchange.note(attemptsOf).at(-1)?.failure ?? "error";
    if (this.#usesStale(cause, this.old?.staleOnErrorMs ?? 0)) return { reuse: "STALE" };
    const { exchange, rules: { policy } } = this.visit;
    const head = { status, reason: "", headers: [], contentLength: -1, isChunked: false, keepsAlive: false };
    const expiresAt = this.#configuredExpiry(status);
    if (expiresAt && !this.visit.find() && !policy.refuses(exchange, head)) {
      const empty = { reason: "", headers: [], body: NO_BYTES, length: 0, tags: [] };
      this.#store({ ...NEVER_STALE, ...empty, kind: "failure", status, expiresAt });
    }
    return { failure: status };
  }

  /** The 304's own lifetime counts, or else the one that the entry came with. */
  #prolong(old: Entry, { headers }: AnswerHead): void {
    const { ignored } = this.visit.rules.policy;
    const stated = freshnessOf(headers, ignored);
    const freshness = stated?.expiresAt === undefined ? stated && freshnessOf(old.headers, ignored) : stated;
    const expiresAt = freshness && (freshness.expiresAt ?? this.#configuredExpiry(old.status));
    const tags = [...new Set([...old.tags, ...this.#tagsOf(headers) ?? []])];
    if (expiresAt && this.visit.isValid(old)) this.#store({ ...old, ...freshness, vary: old.vary, expiresAt, tags });
  }

  #tagsOf(headers: AnswerHead["headers"]): string[] | undefined {
    const tags = tagsIn(headers);
    if (tags.every((tag) => tag.length <= MAX_TAG_LENGTH)) return tags;
    this.visit.exchange.log("warn", `upstream sent a tag of more than ${MAX_TAG_LENGTH} characters; it is not cached`);
  }

  /** Whether it is an answer of its own that arrives at the upstream's pace. */
  #isStorable(head: AnswerHead): boolean {
    const { exchange, zone, rules: { policy } } = this.visit;
    const redirects = !policy.ignored.has("x-accel-redirect") && valuesOf(head.headers, "x-accel-redirect").length > 0;
    return head.status !== 101 && head.status !== 304 && !redirects && head.contentLength <= zone.limits.diskBytes &&
      isBuffered(this.pass.settings, head) && !policy.refuses(exchange, head);
  }

  #afterAnswer(answer: UpstreamAnswer): Result {
    const { exchange, zone, rules: { policy } } = this.visit;
    const { head, head: { status, reason, headers } } = answer;
    const freshness = freshnessOf(headers, policy.ignored);
    const expiresAt = freshness && (freshness.expiresAt ?? this.#configuredExpiry(status));
    const tags = expiresAt !== undefined && this.#isStorable(head) && this.#tagsOf(headers);
    if (!freshness || expiresAt === undefined || !tags) return { answer, isShared: freshness !== undefined };

    const facts = { ...freshness, expiresAt, status, reason, headers, tags };
    if (exchange.note(attemptsOf).at(-1)?.call?.request.method === "HEAD") {
      this.#store({ ...facts, kind: "head", body: NO_BYTES, length: head.contentLength });
      return { answer, isShared: true };
    }
    const storeWhole = (whole: Pick<Entry, "body" | "file">): void =>
      this.#store({ ...facts, ...whole, kind: "whole", length: whole.file?.size ?? whole.body.length });
    if (answer.body instanceof Uint8Array) {
      // A copy of its own, since a small Buffer keeps a whole slab alive.
      storeWhole({ body: new Uint8Array(answer.body) });
      return { answer, isShared: true };
    }
    this.#isFilling = true;
    const body = new Fill(answer.body, {
      files: zone.store.files,
      maxBytes: zone.limits.diskBytes,
      length: head.contentLength,
      warn: (message) => exchange.log("error", encodeUtf8(message)),
      onEnd: (whole) => {
        if (whole) storeWhole(whole);
        this.release();
      },
    });
    return { answer: { head, body }, isShared: true };
  }
}
