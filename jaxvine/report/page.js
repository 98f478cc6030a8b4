"use strict";
// Works out the predictive values and counts at the reader's prevalence. At a known prevalence each
// is a monotone function of one measure, so its interval is that of the measure.
for (const box of document.querySelectorAll("#calculator")) {
  const summaries = JSON.parse(box.dataset.values);
  const field = box.querySelector("input");
  const rows = box.querySelectorAll("tbody tr");

  const text = (values, map, show) => {
    if (values[0] === null) return "no estimate";
    if (values.includes(null)) return show(map(values[0]));
    const [low, high] = values.slice(1).map(map).sort((a, b) => a - b);
    return `${show(map(values[0]))} (${show(low)} to ${show(high)})`;
  };
  const percents = (values, map) => {
    const gaps = values.map(map).map((x) => Math.min(x, 1 - x)).filter((gap) => gap > 1e-9);
    const decimals = Math.min(Math.max(Math.ceil(-Math.log10(2 * Math.min(1, ...gaps))) - 2, 1), 4);
    return text(values, map, (x) => `${(100 * x).toFixed(decimals)}%`);
  };
  const people = (values, map) => text(values, map, (x) => x.toLocaleString("en"));

  const update = () => {
    const share = field.valueAsNumber / 100;
    const valid = share > 0 && share < 1;
    const odds = share / (1 - share);
    const ill = Math.round(1000 * share);
    box.querySelector("[role=alert]").hidden = valid;
    summaries.forEach(([sensitivity, specificity, positive, negative], column) => {
      const found = (x) => Math.round(1000 * share * x);
      const cleared = (x) => Math.round(1000 * (1 - share) * x);
      const cells = [
        percents(positive, (ratio) => 1 - 1 / (1 + odds * ratio)),
        percents(negative, (ratio) => 1 / (1 + odds * ratio)),
        people(sensitivity, found),
        people(sensitivity, (x) => ill - found(x)),
        people(specificity, cleared),
        people(specificity, (x) => Math.max(1000 - ill - cleared(x), 0)),
      ];
      cells.forEach((cell, row) => (rows[row].cells[column + 1].textContent = valid ? cell : "–"));
    });
  };
  field.addEventListener("input", update);
  update();
  box.hidden = false;
}
