/** Calls the admin API with a token. */

/** An explanation may take 20 s, and a look at the server should not. */
const LIMITS_MS = { read: 10_000, other: 60_000 };

export class ApiFailure extends Error {
  /** Zero if no answer came. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export class Api {
  readonly #token: string;
  readonly #onRefused: () => void;

  /** `onRefused` runs if the token is not valid. Trying it again would get the address barred. */
  constructor(token: string, onRefused: () => void = () => {}) {
    this.#token = token;
    this.#onRefused = onRefused;
  }

  get<T>(path: string): Promise<T> {
    return this.send("GET", path);
  }

  /** `path` is below /v1/. Throws ApiFailure. */
  async send<T>(method: string, path: string, body?: object): Promise<T> {
    const response = await fetch(`v1/${path}`, {
      method,
      headers: { Authorization: `Bearer ${this.#token}`, ...body && { "Content-Type": "application/json" } },
      body: body && JSON.stringify(body),
      redirect: "error",
      signal: AbortSignal.timeout(method === "GET" ? LIMITS_MS.read : LIMITS_MS.other),
    }).catch(() => {
      throw new ApiFailure(0, "the server does not answer");
    });
    if (response.status === 401) this.#onRefused();
    // A proxy in front may answer with a page of its own.
    const answer = await response.json().catch(() => undefined);
    if (response.ok && answer) return answer;
    throw new ApiFailure(response.status, answer?.error ?? `the answer (${response.status}) is not the admin API's`);
  }
}
