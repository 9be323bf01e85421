//! What secure nodes get from their links, and from a dishonest member.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco_router::agent::fuzz::secure(bytes));
