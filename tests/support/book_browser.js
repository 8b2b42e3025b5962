// Runs in a loaded page. It opens whatever is folded away, and reports what a reader would notice.
async () => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const faults = [];
  const report = (kind, elements, describe = (element) => element.outerHTML.slice(0, 160)) =>
    faults.push(...elements.map((element) => [kind, describe(element)]));

  all("article details").forEach((folded) => (folded.open = true));
  all(".toggle-hidden").forEach((folded) => folded.classList.remove("toggle-hidden"));
  await Promise.allSettled(all("img[src]").map((image) => image.decode()));

  // MathJax draws a macro that it does not know in red, and does not call that an error.
  report("maths", all('mjx-merror, mjx-mtext[style*="color: red"]'), (error) =>
    error.closest("mjx-container").textContent);
  report("maths", all(".math").filter((maths) => !maths.querySelector("mjx-container")));

  const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode;
    if (text.parentElement.closest("pre, code, script, style, .sig, .math, mjx-container")) continue;
    if (/\$|\\[a-zA-Z]{2,}|\\[(\[]/.test(text.data)) faults.push(["raw TeX", text.data]);
    if (/\{(glue|cite|ref|numref|eq|prf)[:a-z]*\}/.test(text.data)) faults.push(["unresolved", text.data]);
  }

  report("unresolved", all(".xref").filter((reference) => !reference.closest("a")));
  report("unresolved", all(".xref.myst, .problematic, .system-message"));
  report("unresolved", all(".bibtex-citation").filter((citation) => !citation.querySelector("a")));
  // Code that was left in the prose has its quotes curled, and then cannot be pasted.
  report("quotes", all("article :is(p, li, td)").filter((box) => /\w=[“”‘’]/.test(box.textContent)));
  report("quotes", all("article :is(code, .cell_input pre)").filter((code) => /[“”‘’]/.test(code.textContent)));
  report("no value", all("article :is(td, .pasted-text)").filter((cell) => /^(nan|<na>)%?$/i.test(cell.textContent.trim())),
    (cell) => (cell.closest("tr") ?? cell.parentElement).innerText.slice(0, 160));
  report("image", all("img").filter((image) => !image.naturalWidth));
  report("outside", all("link[href]").filter((link) =>
    /preconnect|dns-prefetch/.test(link.rel) && new URL(link.href).origin !== location.origin));

  return {
    faults,
    links: [...new Set(all("a[href]").map((link) => link.href))],
    glued: all(".pasted-text").length,
  };
}
