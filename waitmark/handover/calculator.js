"use strict";
// Works through a score's steps, which handover/arithmetic.py describes. An undefined value is NaN.
const score = JSON.parse(document.getElementById("score").textContent);
const element = (id) => document.getElementById(id);
const OPERATIONS = {
  "+": (...xs) => xs.reduce((x, y) => x + y),
  "-": (...xs) => xs.reduce((x, y) => x - y),
  "*": (...xs) => xs.reduce((x, y) => x * y),
  "/": (x, y) => x / y,
  "=": (x, y) => x === y,
  "<>": (x, y) => x < y || x > y,
  "<": (x, y) => x < y,
  "<=": (x, y) => x <= y,
  ">": (x, y) => x > y,
  ">=": (x, y) => x >= y,
  AND: (...xs) => xs.every(Boolean),
  LN: Math.log,
  EXP: Math.exp,
  SQRT: Math.sqrt,
  ABS: Math.abs,
  FLOOR: Math.floor,
  POWER: Math.pow,
};

// Gives the function that computes a node for these inputs. `known` has the steps that are computed already.
function computing(inputs, known = new Map()) {
  return function compute(node, piece) {
    if (typeof node === "number") return node;
    const [operation, ...operands] = node;
    const [first] = operands;
    switch (operation) {
      case "input":
        return inputs.get(first);
      case "step":
        if (!known.has(first)) known.set(first, compute(score.steps[first]));
        return known.get(first);
      case "piece":
        return score.baseline[first][piece];
      case "SUM":
        return score.baseline.width.reduce((sum, _, k) => sum + compute(first, k), 0);
      case "CASE":
        for (let j = 0; j + 1 < operands.length; j += 2) {
          if (compute(operands[j], piece)) return compute(operands[j + 1], piece);
        }
        return operands.length % 2 ? compute(operands[operands.length - 1], piece) : NaN;
      default:
        return OPERATIONS[operation](...operands.map((x) => compute(x, piece)));
    }
  };
}

function interval(inputs, compute) {
  const x = score.columns.map((column) => compute(column));
  const variance = x.reduce((sum, own, i) => sum + own * x.reduce((row, y, j) => row + score.covariance[i][j] * y, 0), 0);
  const half = score.critical * Math.sqrt(Math.max(variance, 0));
  const daysAt = (predictor) => computing(inputs, new Map([["predictor", predictor]]))(["step", "urgency_days"]);
  return [-half, half].map((by) => daysAt(compute(["step", "predictor"]) + by)).sort((a, b) => a - b);
}

// One field's number, and what must be said of it. A comma is refused, since 1,200 could be read in two ways.
function read(input, field) {
  const text = field.value.trim();
  if (text === "") {
    return input.default === null ? [NaN, "A value is needed."] : [input.default, "The default stands in."];
  }
  const value = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(text) ? Number(text) : NaN;
  if (!(Math.abs(value) < score.largest)) return [NaN, "Type a number, with a point for decimals."];
  const isBeyond = input.range && (value < input.range[0] || value > input.range[1]);
  return [value, isBeyond ? "This is beyond the data, so the estimate may be far out." : ""];
}

// A result is rounded for reading, and keeps all its digits in the attribute data-value.
function show(id, value, decimals, sign = "") {
  const text = Math.abs(value).toFixed(decimals);
  element(id).textContent = Number.isNaN(value) ? "\u2013" : (Number(text) ? (value < 0 ? "\u2212" : sign) : "") + text;
  element(id).dataset.value = Number.isNaN(value) ? "" : value;
}

function update() {
  const inputs = new Map();
  const remarks = [];
  score.inputs.forEach((input, j) => {
    const [value, remark] = read(input, element(`input-${j}`));
    inputs.set(input.name, value);
    element(`remark-${j}`).textContent = remark;
    element(`input-${j}`).setAttribute("aria-invalid", Number.isNaN(value));
    if (remark) remarks.push(`${input.label}: ${remark}`);
  });
  const compute = computing(inputs);
  const reference = computing(new Map(score.inputs.map((input) => [input.name, input.reference])));
  const days = compute(["step", "urgency_days"]);
  const hasScore = !Number.isNaN(days);
  if (!hasScore && ![...inputs.values()].some(Number.isNaN)) remarks.push("The score is not defined for these values.");
  const [lower, upper] = hasScore ? interval(inputs, compute) : [NaN, NaN];
  show("urgency_days", days, score.decimals);
  show("urgency_lower", lower, score.decimals);
  show("urgency_upper", upper, score.decimals);
  if (score.steps.points) show("points", compute(["step", "points"]), 0);
  score.terms.forEach((term, j) => show(`part-${j}`, hasScore ? compute(term) - reference(term) : NaN, 3, "+"));
  show("reference", reference(["step", "predictor"]), 3);
  show("predictor", compute(["step", "predictor"]), 3);
  element("remarks").textContent = remarks.length > 2 ? `See the remarks on ${remarks.length} values.` : remarks.join(" ");
}

document.addEventListener("input", update);
document.addEventListener("change", update);
window.addEventListener("pageshow", update);
update();
