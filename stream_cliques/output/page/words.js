// Numbers and counts in words.

const COARSE = new Intl.NumberFormat("en", { maximumFractionDigits: 1 }), FINE = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const TENTHS = new Intl.NumberFormat("en", { minimumFractionDigits: 1, maximumFractionDigits: 1 });

export const number = (value) => (Math.abs(value) < 1 ? FINE : COARSE).format(value);
export const inTenths = (value) => TENTHS.format(value);
export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
export const peopleText = (count) => counted(count, "person", "people");
export const percent = (fraction) => `${(100 * fraction).toFixed(3)}%`;
export const ruleText = (gamma, delta) => `a link needs ${counted(gamma, "contact")} within ${delta}`;
