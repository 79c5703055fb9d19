// Opens the page that `scan --html` wrote for one clean transfer and one to a listed address.
// Argument: the page's path.

import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";

import { drive, inspect, page, sees } from "./browser.mjs";

const url = pathToFileURL(process.argv[2]).href;

await drive(async () => {
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  await page.goto(url);
  await sees("Of 2 transfers, 1 (50%) would have been withheld");
  await sees("Nothing was sent or enforced");
  await page.getByRole("img", { name: "Withheld transfers a day" }).waitFor();
  // This also fails if the page's own content security policy refuses its stylesheet.
  await inspect("summary");
  assert.deepEqual(requests, [url]);
});
