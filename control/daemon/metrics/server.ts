/** Serves /metrics and /healthz. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import type { MetricsConfig } from "../../config/schema.js";
import { hasCode, messageOf } from "../../kernel/linux/errors.js";
import { CONTENT_TYPE, exposition } from "./exposition.js";
import { healthOf } from "./health.js";
import type { MetricsSource } from "./views.js";

export interface MetricsServer {
  readonly port: number;
  close(): Promise<void>;
}

interface Page {
  status: number;
  type: string;
  body: string;
}

const MOST_CONNECTIONS = 32;
const PATIENCE = 5000;
/** Milliseconds for which a page is reused. The protocols share this thread, and no client may crowd them out. */
const FRESH_FOR = 250;

const plain = (status: number, text: string): Page => ({
  status,
  type: "text/plain; charset=utf-8",
  body: `${text}\n`,
});

function cached(make: () => Page | Promise<Page>): () => Promise<Page> {
  let last: { page: Promise<Page>; at: number } | undefined;
  return () => {
    if (!last || performance.now() - last.at > FRESH_FOR) {
      const page = Promise.resolve()
        .then(make)
        .catch((error: unknown) => plain(500, messageOf(error)));
      last = { page, at: performance.now() };
    }
    return last.page;
  };
}

function healthPage(source: MetricsSource): Page {
  const health = healthOf(source());
  return {
    status: health.status === "failing" ? 503 : 200,
    type: "application/json",
    body: `${JSON.stringify(health)}\n`,
  };
}

function handler(source: MetricsSource): (request: IncomingMessage, response: ServerResponse) => void {
  const pages = new Map([
    ["/metrics", cached(async () => ({ status: 200, type: CONTENT_TYPE, body: await exposition(source()) }))],
    ["/healthz", cached(() => healthPage(source))],
  ]);
  const pageFor = async ({ method, url = "" }: IncomingMessage): Promise<Page> => {
    if (method !== "GET" && method !== "HEAD") return plain(405, "Use GET.");
    return pages.get(url.replace(/\?.*/, ""))?.() ?? plain(404, "Try /metrics or /healthz.");
  };
  return (request, response) => {
    void pageFor(request).then(({ status, type, body }) => {
      response.writeHead(status, { "Content-Type": type, Allow: "GET, HEAD" }).end(body);
    });
  };
}

function listenFailure(error: unknown): string {
  if (hasCode(error, "EADDRINUSE")) return "the port is in use; change metrics.port";
  if (hasCode(error, "EADDRNOTAVAIL")) return "this machine has no such address; change metrics.address";
  if (hasCode(error, "EACCES")) return "the port is privileged; set metrics.port to 1024 or above";
  return messageOf(error);
}

export async function startMetricsServer(
  { address, port }: MetricsConfig,
  source: MetricsSource,
): Promise<MetricsServer> {
  const server = createServer(
    { requestTimeout: PATIENCE, headersTimeout: PATIENCE, connectionsCheckingInterval: PATIENCE },
    handler(source),
  );
  server.maxConnections = MOST_CONNECTIONS;
  server.maxRequestsPerSocket = 100;
  server.timeout = PATIENCE;
  try {
    await once(server.listen(port, address), "listening");
  } catch (error) {
    throw new Error(`cannot serve metrics on ${address} port ${port}: ${listenFailure(error)}`, {
      cause: error,
    });
  }
  // A connection that could not be accepted is its client's trouble, and no reason to end the daemon.
  server.on("error", () => {});
  return {
    port: (server.address() as AddressInfo).port,
    async close() {
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}
