//! Control messages, the data header, seals and DNS queries.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| disco_router::agent::fuzz::message(bytes));
