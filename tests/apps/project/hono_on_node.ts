// This adapter replaces the global Request and Response with its own.
import { serve } from "@hono/node-server";
import app from "./hono.tsx";

serve({ fetch: app.fetch, hostname: "127.0.0.1", port: Number(process.env.APP_PORT) });
