const program = JSON.parse(document.getElementById("program").textContent);
const compare = { "<": (a, b) => a < b, "<=": (a, b) => a <= b, ">": (a, b) => a > b, ">=": (a, b) => a >= b };
const NO_TREATMENT = "-1";
// By input, the earlier treatments that were advised. They stand in for any that is left blank.
let advised;
// The inputs on this patient's path. Only they are shown.
let asked;
// Why a value that was just read gets no advice, if it is far from the study's.
let refusal;

function valueOf(input) {
  asked.add(input);
  return document.getElementById(`input${input}`).value.trim() || (advised.get(input) ?? "");
}

// The rules are those of analysis/typed_numbers.py. Only a text such as 1,250 has two readings.
function readingsOf(typed) {
  const text = typed.replace(/([0-9][.,]?)([²³¹⁰-₉①-⓿])/g, "$1^$2").normalize("NFKC").toLowerCase().replaceAll("−", "-").replaceAll("’", "'");
  const plain = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/.test(text) ? [Number(text.replace(",", "."))] : [];
  const grouped = text.match(/^[+-]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?$/);
  if (!grouped || (plain.length && grouped[1] === ".")) return plain.filter(Number.isFinite);
  return [Number(text.replaceAll(grouped[1], "").replace(",", ".")), ...plain];
}

// Of two readings, it takes the one within the study's range, and says so. Otherwise it asks.
function readNumber(typed, { label, ends }, notes) {
  const readings = readingsOf(typed);
  if (readings.length === 1) return readings[0];
  const within = readings.filter((number) => ends && number >= ends[0] && number <= ends[1]);
  if (within.length === 1) {
    notes.add(`${label}: “${typed}” is read as ${within[0]}.`);
    return within[0];
  }
  notes.add(`${label}: “${typed}” ${readings.length ? `could be ${readings.join(" or ")}. Type the one that you mean` : "is not a number"}.`);
  return NaN;
}

function numberOf(marker, notes) {
  if (marker.sum) {
    // Nine decimals, as in the study, so that a sum that lands on the cut falls on the same side.
    const total = Math.round(marker.sum.reduce((sum, part) => sum + (part.times ?? 1) * numberOf(part, notes), marker.base) * 1e9) / 1e9;
    const risk = marker.risk && 100 / (1 + Math.exp(-marker.risk[0] - marker.risk[1] * total));
    if (!Number.isNaN(total)) notes.add(`The ${marker.name} is ${total}${risk ? `, so ${marker.chance} is about ${Number(risk.toPrecision(2))}%` : ""}.`);
    return total;
  }
  const typed = valueOf(marker.input);
  if (typed === "") return NaN;
  if (marker.levels) return marker.levels[Number(typed)] ?? NaN;
  return withinReach(typed, program.inputs[marker.input], notes) ?? NaN;
}

// NaN for what gets no advice, and null for a code that only says that the value is not known.
function withinReach(typed, input, notes) {
  const number = readNumber(typed, input, notes);
  const isBeyond = (ends) => ends && (number < ends[0] || number > ends[1]);
  if (input.codes.includes(number)) {
    notes.add(`${typed} looks like a code for unknown, and not like a value of ${input.label}.`);
    return input.spare ? null : NaN;
  }
  if (isBeyond(input.limits)) {
    refusal ??= input.far;
    return NaN;
  }
  if (isBeyond(input.ends)) notes.add(input.outside);
  return number;
}

// Why the patient gets no advice at any stage, if so. The rules are those of practice/likeness.py.
function unlikeTheStudy(notes) {
  const names = [];
  refusal = undefined;
  program.inputs.forEach((input, place) => {
    if (!input.first) return;
    const typed = valueOf(place);
    const number = typed === "" ? null : withinReach(typed, input, notes);
    if (input.needed) return;
    if (number === null) names.push(input.name);
    if (Number.isNaN(number)) refusal ??= `correct ${input.name}, or leave it blank`;
  });
  if (names.length > program.mostListed) names.splice(program.mostListed, Infinity, `${names.length - program.mostListed} more`);
  if (names.length) notes.add(`${program.notGiven}: ${names.join(", ")}.`);
  if (program.unranged) notes.add(program.unranged);
  return refusal;
}

// Null if anything that the rule could ask is blank.
function leafOf(question, notes) {
  if (question.box) return leafOf(question[document.getElementById(question.box).checked ? "then" : "otherwise"], notes);
  if (!question.tests) return question;
  const numbers = question.tests.map((test) => numberOf(test.marker, notes));
  const sides = [leafOf(question.then, notes), leafOf(question.otherwise, notes)];
  if (numbers.some(Number.isNaN) || sides.includes(null)) return null;
  const results = question.tests.map((test, place) => compare[test.op](numbers[place], test.cut));
  return sides[(question.when === "any" ? results.some(Boolean) : results.every(Boolean)) ? 0 : 1];
}

// The first route that fits decides. Null if a blank leaves that open, and undefined if none fits.
function adviceOf(routes, notes) {
  for (const { where, question } of routes) {
    const values = where.map(([input]) => valueOf(input));
    if (where.some(([, level], place) => values[place] !== "" && Number(values[place]) !== level)) continue;
    return values.includes("") ? null : leafOf(question, notes);
  }
}

function update() {
  const notes = new Set();
  advised = new Map();
  asked = new Set();
  const unlike = unlikeTheStudy(notes);
  const lines = program.stages.map(({ where, routes, otherwise, treatment }, stage) => {
    refusal = unlike;
    const leaf = adviceOf(routes, notes);
    if (refusal) return `No advice${where}: ${refusal}.`;
    if (document.getElementById(`eligible${stage}`)?.checked === false) return `No advice${where}: tick the box if it is true.`;
    if (leaf === null) return `No advice${where} until every value is filled in.`;
    if (leaf === undefined) advised.set(treatment, NO_TREATMENT);
    if (leaf?.say) return `${leaf.say}.`;
    if (leaf?.arm === undefined) return `No advice${where}: ${leaf?.why ?? otherwise}.`;
    advised.set(treatment, String(leaf.level));
    return `The rule gives ${leaf.arm}${where}.`;
  });
  program.inputs.forEach((_, input) => (document.getElementById(`input${input}`).parentElement.hidden = !asked.has(input)));
  document.getElementById("advice").textContent = lines.join("\n");
  document.getElementById("notes").textContent = [...notes].join("\n");
}

document.forms[0].addEventListener("input", update);
document.forms[0].addEventListener("submit", (event) => event.preventDefault());
update();
