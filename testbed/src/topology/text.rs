//! Reading a file as text, whatever program saved it.

use std::{fs::File, io::Read, path::Path};

use anyhow::Result;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{failure::bad_input, progress::warn};

const MAX_BYTES: u64 = 1 << 30;

/// The text, with `\n` for every kind of line ending.
pub(crate) fn read(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    if read.map_err(|error| bad_input!("cannot read {}: {error}", path.display()))? as u64 > MAX_BYTES {
        return Err(bad_input!("{} is larger than the limit of {} MiB", path.display(), MAX_BYTES >> 20));
    }
    let (text, encoding) = decode(&bytes).map_err(|error| bad_input!("{}: {error}", path.display()))?;
    if encoding == WINDOWS_1252 {
        warn(format_args!(
            "{} is not UTF-8, and was read as Latin-1; save it as UTF-8 if names look wrong",
            path.display()
        ));
    }
    Ok(text)
}

fn decode(bytes: &[u8]) -> Result<(String, &'static Encoding), String> {
    let guess = match bytes {
        [0, second, ..] if *second != 0 => UTF_16BE,
        [first, 0, ..] if *first != 0 => UTF_16LE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // Latin-1 text is hardly ever valid UTF-8 in places, so this is damage, and a guess would spoil every name.
        _ if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => {
            let line = bytes.utf8_chunks().next().map_or(1, |chunk| 1 + chunk.valid().matches('\n').count());
            return Err(format!("line {line} has a byte that is not UTF-8, unlike the rest of the file; correct it"));
        }
        _ => WINDOWS_1252,
    };
    // A byte-order mark overrides the guess.
    let (text, encoding, broken) = guess.decode(bytes);
    if text.contains('\0') {
        return Err("this is not a text file".into());
    }
    if broken {
        return Err(format!("the file starts as {}, and does not go on that way; is it cut off?", encoding.name()));
    }
    Ok((text.replace("\r\n", "\n").replace('\r', "\n"), encoding))
}

#[cfg(test)]
mod tests {
    use super::*;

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
}
