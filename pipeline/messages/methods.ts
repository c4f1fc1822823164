// RFC 9110 §9.2.2, and QUERY, which is safe.
export const IDEMPOTENT: readonly string[] = [
  "GET",
  "HEAD",
  "OPTIONS",
  "TRACE",
  "PUT",
  "DELETE",
  "QUERY",
];
