#!/usr/bin/env node
// Writes the table of known chains from a checkout of github.com/LayerZero-Labs/lz-address-book.

import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parseArgs } from "node:util";

const USAGE = "usage: script/update-chains.mjs CHECKOUT [--commit HASH] [--output FILE]";
const TABLE = new URL("../worker/src/config/known_chains.csv", import.meta.url);
const ADDRESS = /^(?:\w+\()?(0x(?!0{40})[0-9a-f]{40})\)?$/i;

/** Each column of the table, with the book's constant that fills it and the form of its value. */
const COLUMNS = [
  { name: "name", constant: "CHAIN_NAME", form: /^"([a-z][a-z0-9-]*-(?:main|test)net)"$/ },
  { name: "eid", constant: "EID", form: /^([34]0\d{3})$/ },
  { name: "chain_id", constant: "CHAIN_ID", form: /^([1-9]\d{0,17})$/ },
  { name: "endpoint", constant: "ENDPOINT_V2", form: ADDRESS },
  { name: "send_uln", constant: "SEND_ULN_302", form: ADDRESS },
  { name: "receive_uln", constant: "RECEIVE_ULN_302", form: ADDRESS },
  { name: "executor", constant: "EXECUTOR", form: ADDRESS },
];

/**
 * Returns a row for each Solidity library that fills every column, in the order of the eids.
 * @param {string} source
 * @returns {string[][]}
 */
function chainsIn(source) {
  const rows = [];
  for (const [, body] of source.matchAll(/^library \w+ \{([^}]*)\}/gm)) {
    const constants = new Map(Array.from(body.matchAll(/constant (\w+) =\s*([^;]*);/g), (it) => [it[1], it[2]]));
    const row = COLUMNS.map(({ constant, form }) => constants.get(constant)?.match(form)?.[1].toLowerCase() ?? "");
    if (!row.includes("")) rows.push(row);
  }
  if (rows.length === 0) throw new Error("the book has no complete chain; its layout may have changed");
  const keys = rows.flatMap((row) => row.slice(0, 2));
  const repeated = keys.find((key, index) => keys.indexOf(key) !== index);
  if (repeated) throw new Error(`the book has ${repeated} twice`);
  return rows.sort((a, b) => Number(a[1]) - Number(b[1]));
}

/**
 * Returns the comment at the top of the table: its source, and the notice that the licence asks for.
 * @param {string} commit
 * @param {string} licence
 * @returns {string[]}
 */
function credit(commit, licence) {
  const lines = [
    "Written by script/update-chains.mjs; do not edit.",
    `Source: https://github.com/LayerZero-Labs/lz-address-book, commit ${commit}`,
    "Licence: MIT",
    "",
    ...licence.trim().split(/\r?\n/),
  ];
  return lines.map((line) => `# ${line}`.trimEnd());
}

function main() {
  const { values, positionals } = parseArgs({
    options: { commit: { type: "string" }, output: { type: "string" } },
    allowPositionals: true,
  });
  if (positionals.length !== 1) throw new Error(USAGE);
  const [checkout] = positionals;
  const rows = chainsIn(readFileSync(join(checkout, "src/generated/LZAddresses.sol"), "utf8"));
  const licence = readFileSync(join(checkout, "LICENSE"), "utf8");
  const commit = values.commit ?? execFileSync("git", ["-C", checkout, "rev-parse", "HEAD"], { encoding: "utf8" });
  const table = [COLUMNS.map(({ name }) => name), ...rows].map((row) => row.join(","));
  writeFileSync(values.output ?? TABLE, `${[...credit(commit.trim(), licence), ...table].join("\n")}\n`);
  console.log(`Wrote ${rows.length} chains.`);
}

try {
  main();
} catch (error) {
  console.error(`error: ${error instanceof Error ? error.message : error}`);
  process.exitCode = 2;
}
