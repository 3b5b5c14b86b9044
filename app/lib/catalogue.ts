/** Outlines in a 200 by 200 box. */
export const SHAPES = {
  vase: "M84 34h32c-7 30 30 46 30 88 0 24-13 40-24 48H78c-11-8-24-24-24-48 0-42 37-58 30-88z",
  mug: "M52 76h84v16c38-4 38 58 0 54v10q0 14-14 14H66q-14 0-14-14zm84 29v28c21 2 21-30 0-28z",
  bowl: "M30 104h140c0 30-20 50-46 58v8H76v-8c-26-8-46-28-46-58z",
  jug: "M58 46h62v18c46-4 48 56 13 64 5 16 3 32-5 42H70c-22-28 4-62 2-102zm62 31c1 14 5 26 9 39 22-8 18-41-9-39z",
  bottle: "M91 28h18v44c0 12 24 12 24 36v52q0 10-10 10H77q-10 0-10-10v-52c0-24 24-24 24-36z",
  planter: "M46 84h108v20h-8l-12 66H66l-12-66h-8z",
};

export const STARTING_STOCK = [
  ["Harbour vase", "Narrow at the neck, so that three stems look like plenty.", 6800, "vase", "#2f6f73"],
  ["Morning mug", "Holds 350 ml, with a handle that takes a whole hand.", 2400, "mug", "#c8643c"],
  ["Noodle bowl", "Wide and deep, on a foot that stays cool.", 3200, "bowl", "#3d4f7c"],
  ["Table jug", "A litre of water, poured without a drip.", 5400, "jug", "#7d8c55"],
  ["Oil bottle", "Keeps the light out and the kitchen tidy.", 3800, "bottle", "#d29b35"],
  ["Sill planter", "Drains well, and fits a window ledge.", 2900, "planter", "#a65a63"],
].map(([name, description, price, shape, glaze]) => ({ name, description, price, shape, glaze }));
