import { cache, pipeline, sqliteCacheStore } from "../../../../../pipeline/mod.ts";
import pages from "./pages.ts";

const store = sqliteCacheStore(new URL(import.meta.url).searchParams.get("file")!);

export default pipeline().use(cache({ store })).to(pages);
