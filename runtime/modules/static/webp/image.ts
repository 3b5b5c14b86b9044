/** Reads enough of an image to tell whether `cwebp` would keep its look, and within reasonable memory. */

const MAX_PIXELS = 25_000_000;
const PNG_SIGNATURE = 0x89504e47;
const [ANIMATION_CHUNK, DATA_CHUNK, EXIF_CHUNK] = [0x6163544c, 0x49444154, 0x65584966];
const [JPEG_START, JPEG_EXIF, JPEG_SCAN] = [0xffd8, 0xffe1, 0xffda];
const JPEG_FRAMES = [0xffc0, 0xffc1, 0xffc2];
const EXIF_SIGNATURE = 0x45786966;
const ORIENTATION_TAG = 0x0112;

export type ImageKind = "png" | "jpeg";

/** A browser turns such a photo, but would not turn the WebP. `start` is that of the TIFF header. */
function isTurned(data: DataView, start: number): boolean {
  const isLittleEndian = data.getUint8(start) === 0x49;
  const table = start + data.getUint32(start + 4, isLittleEndian);
  for (let i = 0; i < data.getUint16(table, isLittleEndian); i++) {
    const entry = table + 2 + i * 12;
    if (data.getUint16(entry, isLittleEndian) === ORIENTATION_TAG) return data.getUint16(entry + 8, isLittleEndian) > 1;
  }
  return false;
}

function isPlainPng(data: DataView): boolean {
  for (let at = 8; data.getUint32(at + 4) !== DATA_CHUNK; at += data.getUint32(at) + 12) {
    const chunk = data.getUint32(at + 4);
    if (chunk === ANIMATION_CHUNK || (chunk === EXIF_CHUNK && isTurned(data, at + 8))) return false;
  }
  return data.getUint32(16) * data.getUint32(20) <= MAX_PIXELS;
}

function isPlainJpeg(data: DataView): boolean {
  let pixels = 0;
  for (let at = 2, marker; (marker = data.getUint16(at)) !== JPEG_SCAN; at += data.getUint16(at + 2) + 2) {
    if (marker < 0xff00) return false;
    if (marker === JPEG_EXIF && data.getUint32(at + 4) === EXIF_SIGNATURE && isTurned(data, at + 10)) return false;
    if (JPEG_FRAMES.includes(marker)) pixels += data.getUint16(at + 5) * data.getUint16(at + 7);
  }
  return pixels > 0 && pixels <= MAX_PIXELS;
}

/** Undefined if it is animated, turned, huge, damaged, or of another kind than its name says. */
export function convertibleKind(bytes: Uint8Array): ImageKind | undefined {
  const data = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  try {
    if (data.getUint32(0) === PNG_SIGNATURE && isPlainPng(data)) return "png";
    if (data.getUint16(0) === JPEG_START && isPlainJpeg(data)) return "jpeg";
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
  }
}
