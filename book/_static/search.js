// Adapt Sphinx's search to a book: chapters come before the API, and an excerpt is a piece of prose.
(() => {
  const words = (text) => splitQuery(text.toLowerCase()).map((word) => new Stemmer().stemWord(word));
  const parse = (html) => new DOMParser().parseFromString(html, "text/html");

  Scorer.score = ([page, title, anchor, description, score]) => {
    const query = document.querySelector('input[name="q"]').value.trim();
    if (description) return title.endsWith(`.${query}`) ? score + 300 : score / 4; // an API name
    const heading = words(parse(title).body.textContent.split(" > ").at(-1));
    const named = words(query).every((word) => heading.includes(word));
    return score + (named ? (anchor ? 100 : 200) : 0) + (/\/\d\d-/.test(page) ? 1 : 0);
  };

  Search.makeSearchSummary = (html, stems, anchor) => {
    const page = parse(html);
    const section = page.getElementById(anchor.slice(1)) ?? page.querySelector("article");
    section.querySelectorAll(".solution, .cell, .admonition-title").forEach((part) => part.remove());
    for (const formula of section.querySelectorAll(".math")) {
      const tex = formula.textContent.trim().slice(2, -2);
      formula.replaceWith(/[\\^_{]/.test(tex) ? "…" : tex);
    }
    const texts = [...section.querySelectorAll("p")].map((p) => p.textContent.replace(/\s+/g, " "));
    const hits = (text) => [...stems].filter((stem) => text.toLowerCase().includes(stem)).length;
    const best = texts.reduce((a, b) => (hits(b) > hits(a) ? b : a), texts[0] ?? "");
    const sentences = best.split(/(?<=[.?!]) (?=[A-Z])/);
    const first = sentences.reduce((a, b) => (hits(b) > hits(a) ? b : a));

    const summary = document.createElement("p");
    summary.className = "context";
    summary.textContent = best.slice(best.indexOf(first)).replace(/^(.{240}\S*) .*/, "$1 …");
    return summary;
  };

  // A page that is opened from disk may not read the others.
  if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
})();
