//! The answer to one DNS query (RFC 1035, and EDNS in RFC 6891).
//!
//! Every query gets an answer, even one with an unknown type, flag, option or opcode, because a resolver takes silence
//! for a dead server (RFC 8906). General DNS crates either refuse to parse such queries or are larger than this router.

use crate::NodeId;

const HEADER: usize = 12;
const ZONE: &[u8] = b"disco";
const LONGEST_LABEL: u8 = 63;
const LONGEST_NAME: usize = 255;
/// An answer can never change.
const TTL: u32 = 86_400;

// The header's flags.
const RESPONSE: u16 = 0x8000;
const OPCODE: u16 = 0x7800;
const AUTHORITATIVE: u16 = 0x0400;
const RECURSION_DESIRED: u16 = 0x0100;
const RECURSION_AVAILABLE: u16 = 0x0080;
const CHECKING_DISABLED: u16 = 0x0010;

// Types of record and of question. `ANY` is also a class.
const NS: u16 = 2;
const SOA: u16 = 6;
const AAAA: u16 = 28;
const OPT: u16 = 41;
const IXFR: u16 = 251;
const AXFR: u16 = 252;
const ANY: u16 = 255;
const INTERNET: u16 = 1;

/// A name that points at the question's.
const SAME_NAME: &[u8] = &[0xc0, HEADER as u8];
const ZONE_NAME: &[u8] = b"\x05disco\x00";
const SERVER_NAME: &[u8] = b"\x09localhost\x00";
/// EDNS's flag that asks for signatures. It is sent back, although there are none.
const DNSSEC_OK: u32 = 0x8000;
const EDNS_PAYLOAD: u16 = 1232;

#[derive(Clone, Copy)]
enum Code {
    NoError = 0,
    FormatError = 1,
    NotImplemented = 4,
    Refused = 5,
    BadVersion = 16,
}

enum Verdict {
    Record(Vec<u8>),
    /// The name exists, and has no record of that type.
    NoData,
    Failure(Code),
}

struct Query<'a> {
    /// As it came, to be sent back.
    question: &'a [u8],
    /// In lower case, with dots. DNS ignores letter case, so it reaches the names that have no capitals.
    name: Vec<u8>,
    kind: u16,
    class: u16,
    /// What stands in the place of the OPT record's TTL: EDNS's version and flags.
    edns: Option<u32>,
}

/// `None` if the message is no query.
pub(in crate::agent) fn answer(message: &[u8]) -> Option<Vec<u8>> {
    let mut reader = Reader(message);
    let [id, flags] = [reader.u16()?, reader.u16()?];
    if flags & RESPONSE != 0 || message.len() < HEADER {
        return None;
    }
    let flags = RESPONSE | flags & (OPCODE | RECURSION_DESIRED | CHECKING_DISABLED);
    let bare = |code: Code| words(&[id, flags | code as u16, 0, 0, 0, 0]);
    Some(match reader.query() {
        _ if flags & OPCODE != 0 => bare(Code::NotImplemented),
        None => bare(Code::FormatError),
        Some(query) => query.reply(id, flags),
    })
}

impl Query<'_> {
    fn verdict(&self) -> Verdict {
        if self.edns.is_some_and(|edns| edns.to_be_bytes()[1] != 0) {
            return Verdict::Failure(Code::BadVersion);
        }
        if ![INTERNET, ANY].contains(&self.class) || [IXFR, AXFR].contains(&self.kind) {
            return Verdict::Failure(Code::Refused);
        }
        if self.name == ZONE {
            return match self.kind {
                SOA | ANY => Verdict::Record(start_of_authority()),
                NS => Verdict::Record(record(SAME_NAME, NS, INTERNET, TTL, SERVER_NAME)),
                _ => Verdict::NoData,
            };
        }
        let flat_name = self.name.strip_suffix(ZONE).and_then(|name| name.strip_suffix(b"."));
        match (flat_name.and_then(|name| NodeId::from_name(name).ok()), self.kind) {
            (Some(id), AAAA | ANY) => Verdict::Record(record(SAME_NAME, AAAA, INTERNET, TTL, &id.ipv6().octets())),
            (Some(_), _) => Verdict::NoData,
            (None, _) => Verdict::Failure(Code::Refused),
        }
    }

    /// It always fits in 512 bytes, so it is never truncated.
    fn reply(&self, id: u16, flags: u16) -> Vec<u8> {
        let ours = flags | AUTHORITATIVE | RECURSION_AVAILABLE;
        let (flags, code, answer, authority) = match self.verdict() {
            Verdict::Record(record) => (ours, Code::NoError, Some(record), None),
            Verdict::NoData => (ours, Code::NoError, None, Some(start_of_authority())),
            Verdict::Failure(code) => (flags, code, None, None),
        };
        // The header has the code's last four bits, and the OPT record the others.
        let (high, low) = (code as u32 >> 4, code as u16 & 0xf);
        let opt = self.edns.map(|edns| record(&[0], OPT, EDNS_PAYLOAD, high << 24 | edns & DNSSEC_OK, &[]));
        let sections = [answer, authority, opt];
        let mut reply = words(&[id, flags | low, 1]);
        reply.extend(words(&sections.each_ref().map(|record| record.is_some().into())));
        reply.extend(self.question);
        reply.extend(sections.into_iter().flatten().flatten());
        reply
    }
}

/// Its last number tells a resolver how long to remember that a record is missing.
fn start_of_authority() -> Vec<u8> {
    let serial_and_timers = [1, TTL, TTL, TTL, TTL].map(u32::to_be_bytes);
    let no_mailbox = &[0];
    record(ZONE_NAME, SOA, INTERNET, TTL, &[SERVER_NAME, no_mailbox, serial_and_timers.as_flattened()].concat())
}

fn record(name: &[u8], kind: u16, class: u16, ttl: u32, data: &[u8]) -> Vec<u8> {
    [name, &words(&[kind, class]), &ttl.to_be_bytes(), &words(&[data.len() as u16]), data].concat()
}

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// What is left of a message. Each method returns `None` if that is malformed.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn u16(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes(self.bytes(2)?.try_into().ok()?))
    }

    /// Reads from the header's counts on.
    fn query(&mut self) -> Option<Query<'a>> {
        let [questions, answers, authorities, additions] = [self.u16()?, self.u16()?, self.u16()?, self.u16()?];
        let start = self.0;
        let name = self.name().filter(|_| questions == 1)?;
        let [kind, class] = [self.u16()?, self.u16()?];
        let question = &start[..start.len() - self.0.len()];
        let mut edns = None;
        for _ in 0..[answers, authorities, additions].map(usize::from).iter().sum() {
            let (kind, ttl) = self.record()?;
            if kind == OPT && edns.replace(ttl).is_some() {
                return None;
            }
        }
        Some(Query { question, name, kind, class, edns })
    }

    /// A question's name is the message's first, so it cannot point at another.
    fn name(&mut self) -> Option<Vec<u8>> {
        let mut labels = Vec::new();
        loop {
            match *self.0.split_off_first()? {
                0 => break,
                length @ ..=LONGEST_LABEL => labels.push(self.bytes(length.into())?),
                _ => return None,
            }
        }
        let name = labels.join(&b'.').to_ascii_lowercase();
        // On the wire, it also has its first label's length and a final 0.
        (name.len() + 2 <= LONGEST_NAME).then_some(name)
    }

    /// Returns its type and its TTL.
    fn record(&mut self) -> Option<(u16, u32)> {
        self.skip_name()?;
        let [kind, _class, ttl_high, ttl_low, length] =
            [self.u16()?, self.u16()?, self.u16()?, self.u16()?, self.u16()?];
        self.bytes(length.into())?;
        Some((kind, u32::from(ttl_high) << 16 | u32::from(ttl_low)))
    }

    fn skip_name(&mut self) -> Option<()> {
        loop {
            match *self.0.split_off_first()? {
                0 => return Some(()),
                length @ ..=LONGEST_LABEL => _ = self.bytes(length.into())?,
                // A pointer has two bytes, and ends the name.
                _ => return self.bytes(1).map(drop),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn query(name: &[u8], kind: u8) -> Vec<u8> {
        [&[0xab, 0xcd, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0], name, &[0, 0, kind, 0, 1]].concat()
    }

    #[test]
    fn names_under_disco_get_their_hash_and_others_are_refused() {
        let ask = |name, kind| answer(&query(name, kind)).unwrap();
        let reply = ask(b"\x05Alice\x05DISCO", 28);
        assert_eq!(reply[..8], [0xab, 0xcd, 0x85, 0x80, 0, 1, 0, 1]);
        assert!(reply.ends_with(&NodeId::from_name("alice").unwrap().ipv6().octets()));
        assert_eq!(ask(b"\x05alice\x05disco", 1)[3..10], [0x80, 0, 1, 0, 0, 0, 1], "there is no IPv4 address");
        assert_eq!(ask(b"\x07example\x03org", 28)[3..8], [5, 0, 1, 0, 0]);
        assert_eq!(ask(b"\x07nodisco", 28)[3], 5);
        assert_eq!(answer(&reply), None);
    }

    #[test]
    fn a_query_that_is_cut_short_is_a_format_error() {
        let query = query(b"\x05alice\x05disco", 28);
        for length in 0..query.len() {
            let code = answer(&query[..length]).map(|reply| reply[3]);
            assert_eq!(code, (length >= HEADER).then_some(1));
        }
    }
}
