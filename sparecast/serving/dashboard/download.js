// Rows of cells to the clipboard, or to a CSV file. Numbers keep every digit.
const download = (() => {
  function cell(value) {
    if (typeof value !== "string") return value ?? "";
    const text = /^\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value; // or a spreadsheet would run it as a formula
    return /[",;\t\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
  }

  const joined = (rows, between) => rows.map((row) => `${row.map(cell).join(between)}\n`).join("");

  function save(rows, name) {
    const href = URL.createObjectURL(new Blob(["\ufeff", joined(rows, ",")], { type: "text/csv" }));
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  // Whether it worked. A page on plain HTTP has no `navigator.clipboard`, but may still copy on a click.
  function copy(rows) {
    const put = (event) => {
      event.clipboardData.setData("text/plain", joined(rows, "\t"));
      event.preventDefault();
    };
    document.addEventListener("copy", put);
    const isCopied = document.execCommand("copy");
    document.removeEventListener("copy", put);
    return isCopied;
  }

  return { save, copy };
})();
