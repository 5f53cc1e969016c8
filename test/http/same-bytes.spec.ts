import fs from 'node:fs';
import { Readable } from 'node:stream';
import { Blob as FetchBlob } from 'fetch-blob';
import { File as FetchFile } from 'fetch-blob/file.js';
import { fileFromSync } from 'fetch-blob/from.js';
import StreamingForm from 'form-data';
import { File as OtherFile, FormData as OtherForm } from 'formdata-node';
import { fileFromPathSync } from 'formdata-node/file-from-path';
import { applyResilience, resilientFetch } from 'nestjs-resilience-pipelines/http';
import { server } from '../support/http.js';
import { newAxios, retry } from '../support/http-clients.js';

const BYTES = new Uint8Array([0, 13, 10, 254, 255]);
const PATH = new URL('fixtures/self-signed.pem', import.meta.url).pathname;

const formOf =
  (Form, make, name = 'a "é".bin') =>
  async () => {
    const form = new Form();
    form.append('line\r\nbreak', 'one\ntwo é');
    form.append('file', await make(), name);
    return form;
  };
const files = {
  "Node's File": () => new File([BYTES], 'a', { type: 'image/png' }),
  'an empty Blob': () => new Blob([]),
  "a file of Node's on disk": () => fs.openAsBlob(PATH),
  "formdata-node's File": () => new OtherFile([BYTES], 'a', { type: 'image/png' }),
  "formdata-node's file on disk": () => fileFromPathSync(PATH),
  "fetch-blob's Blob": () => new FetchBlob([BYTES]),
  "fetch-blob's File": () => new FetchFile([BYTES], 'a'),
  "fetch-blob's file on disk": () => fileFromSync(PATH),
};
const bodies = Object.entries({
  nothing: () => undefined,
  'empty text': () => '',
  text: () => 'héllo',
  'an object': () => ({ a: [1, 'é'] }),
  'a Buffer': () => Buffer.from(BYTES),
  'part of an array': () => new Uint8Array([7, ...BYTES, 7]).subarray(1, -1),
  'a Uint16Array': () => new Uint16Array([1, 65535]),
  'an ArrayBuffer': () => BYTES.slice().buffer,
  URLSearchParams: () => new URLSearchParams({ a: 'b é' }),
  'a Node stream': () => Readable.from([Buffer.from(BYTES)]),
  'a web stream': () => new Blob([BYTES]).stream(),
  'a generator': async function* () {
    yield BYTES;
  },
  'a form-data form': () => {
    const form = new StreamingForm();
    form.append('file', Buffer.from(BYTES), 'a.bin');
    return form;
  },
  ...files,
  ...Object.fromEntries(
    Object.entries(files).flatMap(([name, make]) => [
      // Node's own form takes only Node's own files.
      ...(/formdata-node|fetch-blob/.test(name)
        ? []
        : [[`a FormData with ${name}`, formOf(FormData, make)]]),
      [`a formdata-node form with ${name}`, formOf(OtherForm, make)],
    ]),
  ),
});

const viaAxios = (adapter) => (apply) => {
  const instance = apply
    ? applyResilience(newAxios({ adapter }), { retry })
    : newAxios({ adapter });
  return (url, data) => instance.put(url, data, { validateStatus: null });
};
const senders = {
  fetch: (apply) => (url, body) =>
    (apply ? resilientFetch({ retry }) : fetch)(url, { method: 'PUT', body, duplex: 'half' }),
  axios: viaAxios('http'),
  'axios over fetch': viaAxios('fetch'),
};

/** What arrived, but for the boundary, which is drawn at random, and the optional last line break. */
function arrived({ headers, body }) {
  const text = body.toString('latin1');
  const boundary = /^--(.+)\r\n/.exec(text)?.[1];
  // The type of a form is left out, as axios's fetch adapter by itself calls it URL-encoded.
  return boundary
    ? text.replaceAll(boundary, 'BOUNDARY').trimEnd()
    : `${headers['content-type']}\n${text}`;
}

describe.each(Object.entries(senders))('%s sends the same with us as without', (_, sender) => {
  it.each(bodies)('%s', async (name, make) => {
    const [bare, ours] = [await server(200), await server(503, 200)];
    const sent = await sender(false)(bare.url, await make()).catch(() => undefined);
    const ourCall = sender(true)(ours.url, await make());
    const expected = sent && arrived(bare.requests[0]);

    // Where the bare client refuses a body, or sends the name of its class, anything will do but a hang.
    if (!expected || /\[object (File|Blob|FormData)\]/.test(expected)) {
      await ourCall.catch(() => {});
      return expect(name).toMatch(/form|fetch-blob|stream|generator|'s File/i);
    }
    await ourCall;
    expect(ours.requests.map(arrived)).toEqual(Array(ours.count() || 1).fill(expected));
  });
});
