/** Why an upstream gave no answer, in the words of `*_next_upstream`. The message is a byte string for the log. */
export class UpstreamFailure extends Error {
  constructor(readonly kind: "error" | "timeout" | "invalid_header", message: string) {
    super(message);
  }

  /** Whether any of the request may have reached the upstream. */
  wasSent = true;

  get status(): number {
    return this.kind === "timeout" ? 504 : 502;
  }
}
