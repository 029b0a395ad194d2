// Saves a table or a chart as a CSV file.

import { html } from "./dom.js";

/** What a spreadsheet would run as a formula, or turn into a number or a date. An IPv4 address is safe. */
const NOT_TEXT = /^\s*[=+\-@\t\r]|^(?!\d+(\.\d+){3}$)\d[\d\s.,:/eE+-]*$/;

/** A button. When it is pressed, `tableOf` gives the file's `name` and its `rows`, the headings first. */
export function csvButton(tableOf) {
  const onclick = () => {
    const { name, rows } = tableOf();
    // Without the byte order mark, Excel does not read UTF-8.
    const file = new Blob(["\ufeff", ...rows.map((row) => `${row.map(cell).join(",")}\r\n`)], { type: "text/csv" });
    const link = html("a", {
      href: URL.createObjectURL(file),
      download: `${name.replace(/[^\p{L}\p{N}]+/gu, "-")}.csv`,
    });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
  };
  return html("button", { type: "button", class: "csv", title: "Save this as a CSV file", onclick }, "CSV");
}

function cell(value) {
  if (value instanceof Date) return value.toISOString().replace(".000", "");
  if (typeof value !== "string") return Number.isFinite(value) ? value : "";
  return `"${NOT_TEXT.test(value) ? "'" : ""}${value.replaceAll('"', '""')}"`;
}
