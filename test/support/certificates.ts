import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';

/** Makes an authority in the folder, and a way to have it issue certificates. Needs openssl. */
export function authority(folder: string) {
  const file = (name: string) => path.join(folder, name);
  const openssl = (words: string) =>
    execFileSync('openssl', words.split(' '), { cwd: folder, stdio: 'pipe' });
  const newKey = '-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes';
  openssl(`req -x509 ${newKey} -keyout ca.key -out ca.pem -subj /CN=authority -days 2`);
  fs.writeFileSync(file('index'), '');
  fs.writeFileSync(
    file('ca.conf'),
    `[ca]
     default_ca = own
     [own]
     database = index
     serial = serial
     new_certs_dir = .
     default_md = sha256
     copy_extensions = copy
     policy = policy
     [policy]
     commonName = supplied`,
  );

  return (name: string, { subject = 'IP:127.0.0.1', expired = false } = {}) => {
    const names = `-subj /CN=${name} -addext subjectAltName=${subject}`;
    const dates = expired ? '-startdate 20200101000000Z -enddate 20200102000000Z' : '-days 1';
    const signer = '-batch -create_serial -notext -config ca.conf -cert ca.pem -keyfile ca.key';
    openssl(`req -new ${newKey} -keyout ${name}.key -out ${name}.csr ${names}`);
    openssl(`ca ${signer} ${dates} -in ${name}.csr -out ${name}.pem`);
    return { ca: file('ca.pem'), cert: file(`${name}.pem`), key: file(`${name}.key`) };
  };
}
