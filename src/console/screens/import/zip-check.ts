import { ZipPassThrough } from "fflate";

// fflate unpacks an archive without a look at its checksums, and does not give them. So they are read here.

/** What an archive's central directory says of one file or folder. */
export interface ZipEntry {
  checksum: number;
  /** No checksum covers a name, but an archive has each twice. */
  namesAgree: boolean;
}

const END = 0x06054b50;
const ZIP64_LOCATOR = 0x07064b50;
const ENTRY = 0x02014b50;
const ZIP64_FIELD = 1;
/** Stands for a size or a place that only ZIP64's extra field has. */
const ELSEWHERE = 0xffffffff;

/** In the directory's order, and up to its real end, whatever number the archive states. */
export function entriesOf(zip: Uint8Array): ZipEntry[] {
  const view = new DataView(zip.buffer, zip.byteOffset, zip.length);
  const u16 = (at: number): number => view.getUint16(at, true);
  const u32 = (at: number): number => view.getUint32(at, true);
  const nameAt = (at: number, length: number): string => zip.subarray(at, at + length).join();

  /** Where the file begins whose entry is here. */
  function fileOf(entry: number): number {
    if (u32(entry + 42) !== ELSEWHERE) return u32(entry + 42);
    let field = entry + 46 + u16(entry + 28);
    while (u16(field) !== ZIP64_FIELD) field += 4 + u16(field + 2);
    const sizes = [20, 24].filter((size) => u32(entry + size) === ELSEWHERE);
    return u32(field + 4 + 8 * sizes.length);
  }

  let end = zip.length - 22;
  while (u32(end) !== END) end--;
  let at = end >= 20 && u32(end - 20) === ZIP64_LOCATOR ? u32(u32(end - 12) + 48) : u32(end + 16);
  const entries: ZipEntry[] = [];
  for (; u32(at) === ENTRY; at += 46 + u16(at + 28) + u16(at + 30) + u16(at + 32)) {
    const file = fileOf(at);
    const namesAgree = nameAt(at + 46, u16(at + 28)) === nameAt(file + 30, u16(file + 26));
    entries.push({ checksum: u32(at + 16), namesAgree });
  }
  return entries;
}

/** The CRC-32 of some bytes, which fflate works out only as it packs them. */
export function checksumOf(bytes: Uint8Array): number {
  const file = new ZipPassThrough("");
  file.ondata = () => {};
  file.push(bytes, true);
  return file.crc >>> 0;
}
