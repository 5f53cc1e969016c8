// The selected pipeline lives in the address, so that a link to it can be shared and Back works.

/** @param {string} pipeline */
export const linkTo = (pipeline) => `#${new URLSearchParams({ pipeline })}`;

export const selected = () =>
  new URLSearchParams(location.hash.slice(1)).get('pipeline') ?? undefined;

/** @param {string} [pipeline] */
export function select(pipeline) {
  location.hash = pipeline === undefined ? '' : linkTo(pipeline);
}
