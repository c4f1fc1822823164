import { key } from "../../../pipeline/mod.ts";

export const tenant = key("tenant", { propagate: true });
export const secret = key<string>("secret");
