//! Reading a file as text, whatever program saved or compressed it, and keeping a name text in a spreadsheet.

use std::{
    borrow::Cow,
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::Result;
use bzip2::read::MultiBzDecoder;
use disco_console::{bad_input, warn};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use flate2::read::MultiGzDecoder;
use lzma_rust2::XzReader;

const MAX_BYTES: u64 = 1 << 30;
/// Real topologies shrink to a fiftieth at best. A file that grows by far more was made to fill the memory.
const MAX_GROWTH: u64 = 200;
/// Up to this size, any growth is harmless.
const SMALL: u64 = 64 << 20;
/// An xz file says how much memory unpacking takes. The strongest preset needs 65 MiB.
const XZ_MEMORY_KIB: u32 = 256 << 10;

/// The text, with `\n` for every kind of line ending.
pub fn read(path: &Path) -> Result<String> {
    read_at_most(path, MAX_BYTES)
}

/// The same, for a kind of file with a lower limit. That holds for what it unpacks to as well.
pub fn read_at_most(path: &Path, limit: u64) -> Result<String> {
    let too_large =
        || bad_input!("{} is larger than the limit of {} MiB; is it the right file?", path.display(), limit >> 20);
    if path.metadata().is_ok_and(|metadata| metadata.len() > limit) {
        return Err(too_large());
    }
    let bytes = File::open(path).and_then(|file| at_most(limit, file));
    let bytes = bytes.map_err(|error| bad_input!("cannot read {}: {error}", path.display()))?.ok_or_else(too_large)?;
    let text = unpack(bytes, limit).and_then(of_unpacked);
    let (text, guessed) = text.map_err(|error| bad_input!("{}: {error}", path.display()))?;
    if guessed {
        warn(format_args!(
            "{} is not UTF-8, and was read as Latin-1; save it as UTF-8 if names look wrong",
            path.display()
        ));
    }
    Ok(text)
}

/// The text of a file's bytes, and whether their encoding had to be guessed.
pub fn of_bytes(bytes: Vec<u8>) -> Result<(String, bool), String> {
    of_unpacked(unpack(bytes, MAX_BYTES)?)
}

fn of_unpacked(bytes: Vec<u8>) -> Result<(String, bool), String> {
    // Most large files need no change, and then no copy.
    let is_plain = !bytes.contains(&0) && !bytes.contains(&b'\r') && bytes.first().is_some_and(u8::is_ascii);
    if is_plain && advice_on_archive(&bytes).is_none() && str::from_utf8(&bytes).is_ok() {
        return String::from_utf8(bytes).map(|text| (text, false)).map_err(|error| error.to_string());
    }
    decode(&bytes).map(|(text, encoding)| (text, encoding == WINDOWS_1252 && declared_encoding(&bytes).is_none()))
}

/// `None` if there is more.
fn at_most(limit: u64, reader: impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    Ok((reader.take(limit + 1).read_to_end(&mut bytes)? as u64 <= limit).then_some(bytes))
}

fn unpack(bytes: Vec<u8>, most: u64) -> Result<Vec<u8>, String> {
    let limit = (bytes.len() as u64 * MAX_GROWTH).max(SMALL).min(most);
    let (kind, unpacked) = match bytes[..] {
        [0x1f, 0x8b, ..] => ("gzip", at_most(limit, MultiGzDecoder::new(&bytes[..]))),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, ..] => {
            ("bzip2", at_most(limit, MultiBzDecoder::new(&bytes[..])))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            ("xz", at_most(limit, XzReader::new_mem_limit(&bytes[..], true, XZ_MEMORY_KIB)))
        }
        _ => return Ok(bytes),
    };
    unpacked
        .map_err(|error| format!("the {kind} data is cut off or damaged ({error}); fetch the file again"))?
        .ok_or_else(|| {
            format!("it unpacks to more than {} MiB, which is the limit for a {kind} file of its size", limit >> 20)
        })
}

/// What to do with a kind of file that is often given by mistake.
fn advice_on_archive(bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        [b'P', b'K', 3, 4, ..] => Some("this is a zip archive or a spreadsheet; unpack it, or save it as CSV"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => Some("this file is compressed twice; unpack it with `unxz`"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some("this file is compressed with zstd; unpack it with `unzstd`"),
        [0x1f, 0x8b, ..] => Some("this file is compressed twice; unpack it with `gunzip`"),
        _ if matches!(bytes.get(257..263), Some(b"ustar\0" | b"ustar ")) && bytes.contains(&0) => {
            Some("this is a tar archive; unpack it with `tar xf`, and name one of its files")
        }
        _ => None,
    }
}

/// The code page in an XML declaration.
fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let label = str::from_utf8(declaration).ok()?.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
    Encoding::for_label(label.as_bytes()).filter(|encoding| encoding.output_encoding() != UTF_8)
}

fn decode(bytes: &[u8]) -> Result<(String, &'static Encoding), String> {
    if let Some(advice) = advice_on_archive(bytes) {
        return Err(advice.into());
    }
    let declared = declared_encoding(bytes);
    let guess = match bytes {
        [0xff, 0xfe, ..] => UTF_16LE,
        [0xfe, 0xff, ..] => UTF_16BE,
        [0, second, ..] if *second != 0 => UTF_16BE,
        [first, 0, ..] if *first != 0 => UTF_16LE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // Latin-1 text is hardly ever valid UTF-8 in places, so this is damage, and a guess would spoil every name.
        _ if declared.is_none() && bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
            let line = bytes.utf8_chunks().next().map_or(1, |chunk| 1 + chunk.valid().matches('\n').count());
            return Err(format!("line {line} has a byte that is not UTF-8, unlike the rest of the file; correct it"));
        }
        _ => declared.unwrap_or(WINDOWS_1252),
    };
    // A byte-order mark overrides the guess.
    let (text, encoding, broken) = guess.decode(bytes);
    // BRITE leaves the zero that ends a C string in its heading.
    let text = if text.starts_with("Topology:") { text.replace('\0', "").into() } else { text };
    if let Some((before, _)) = text.split_once('\0') {
        let line = 1 + before.matches('\n').count();
        return Err(format!("this is not a text file: line {line} has a zero byte; save it as UTF-8 text"));
    }
    if broken {
        return Err(format!("the file starts as {}, and does not go on that way; is it cut off?", encoding.name()));
    }
    Ok((text.replace("\r\n", "\n").replace('\r', "\n"), encoding))
}

/// Keeps a spreadsheet from running a name as a formula. To undo it, drop one leading apostrophe.
pub fn as_cell(name: &str) -> Cow<'_, str> {
    if is_risky(name) { format!("'{name}").into() } else { name.into() }
}

/// It leaves an apostrophe that `as_cell` would not have added.
pub(crate) fn from_cell(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|name| is_risky(name)).unwrap_or(cell)
}

fn is_risky(name: &str) -> bool {
    name.trim_start().starts_with(['=', '+', '-', '@']) || name.starts_with(['\'', '\t', '\r'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_never_formulas() {
        let names = ["n1", "a=b", "=cmd()", " @x", "-1", "'q"];
        assert_eq!(names.map(as_cell), ["n1", "a=b", "'=cmd()", "' @x", "'-1", "''q"]);
        assert!(names.iter().all(|name| from_cell(&as_cell(name)) == *name));
    }

    #[test]
    fn encodings_and_line_endings_give_the_same_text() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [
            "Zürich b\n".into(),
            "\u{feff}Zürich b\r\n".into(),
            b"Z\xfcrich b\r".to_vec(),
            utf16("\u{feff}Zürich b\r\n", u16::to_le_bytes),
            utf16("Zürich b\n", u16::to_le_bytes),
            utf16("Zürich b\n", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap().0, "Zürich b\n");
        }
        assert!(decode(b"Z\xc3\xbcrich b\nc \xff").unwrap_err().starts_with("line 2 "));
        assert!(decode(b"\x7fELF\x02\x01\x01\0\0").is_err());
    }

    #[test]
    fn xml_may_declare_a_code_page() {
        let (text, _) = decode(b"<?xml version='1.0' encoding='ISO-8859-2'?><a>\xa3\xf3d\xbc</a>").unwrap();
        assert!(text.ends_with("<a>Łódź</a>"), "{text}");
    }

    fn gzip(reader: impl Read) -> Vec<u8> {
        at_most(SMALL, flate2::read::GzEncoder::new(reader, flate2::Compression::fast())).unwrap().unwrap()
    }

    fn bzip2(reader: impl Read) -> Vec<u8> {
        at_most(SMALL, bzip2::read::BzEncoder::new(reader, bzip2::Compression::fast())).unwrap().unwrap()
    }

    #[test]
    fn every_member_is_unpacked_and_a_cut_is_noticed() {
        for pack in [gzip, bzip2] {
            let packed = [pack(&b"a b\n"[..]), pack(&b"b c\n"[..])].concat();
            assert!(unpack(packed[..packed.len() - 5].to_vec(), MAX_BYTES).unwrap_err().contains("cut off"));
            assert_eq!(unpack(packed, MAX_BYTES).unwrap(), b"a b\nb c\n");
        }
    }

    #[test]
    fn a_small_file_may_not_fill_the_memory() {
        let bomb = bzip2(io::repeat(b' ').take(1 << 20)).repeat(2000);
        assert!(unpack(bomb.clone(), MAX_BYTES).unwrap_err().contains("more than 64 MiB"));
        assert!(unpack(bomb, 1 << 20).unwrap_err().contains("more than 1 MiB"));
    }
}
