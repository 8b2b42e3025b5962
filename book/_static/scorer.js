// Sphinx ranks search results by this, if a page defines it. By default a title that holds one of
// the words ties with one that holds them all, and any name in the API reference beats both.
var Scorer = {
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,

  score: ([, title, anchor, , score]) => {
    const query = new URLSearchParams(location.search).get("q") ?? "";
    const words = query.toLowerCase().match(/\w+/g) ?? [];
    const isChapter = !anchor;
    return isChapter && words.every((word) => title.toLowerCase().includes(word)) ? score + 20 : score;
  },
};
