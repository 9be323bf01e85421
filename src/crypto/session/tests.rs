use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
};

use super::*;
use crate::{
    crypto::{
        Generator,
        noise::{Pattern, Side},
    },
    identity::Secret,
};

/// Which of the keys are in this process's writable memory, outside this thread's stack.
fn left_in_the_heap<const N: usize>(keys: &[[u8; 32]; N]) -> [bool; N] {
    let on_the_stack = std::ptr::from_ref(keys).addr() as u64;
    let maps = fs::read_to_string("/proc/self/maps").unwrap();
    let writable = maps.lines().filter(|line| line.contains(" rw-p ")).map(|line| {
        let (start, end) = line.split(' ').next().unwrap().split_once('-').unwrap();
        u64::from_str_radix(start, 16).unwrap()..u64::from_str_radix(end, 16).unwrap()
    });
    let (memory, mut block, mut found) = (File::open("/proc/self/mem").unwrap(), [0; 1 << 16], [false; N]);
    for range in writable.filter(|range| !range.contains(&on_the_stack)) {
        for start in range.clone().step_by(block.len() - 32) {
            let wanted = block.len().min((range.end - start) as usize);
            // Another test may have freed it since.
            let length = memory.read_at(&mut block[..wanted], start).unwrap_or(0);
            // The allocator writes over the first 16 bytes of what is freed. The rest of a key holds a whole word.
            for word in block[..length].as_chunks::<8>().0.iter().filter(|word| **word != [0; 8]) {
                let has =
                    |key: &[u8; 32]| key[16..24].contains(&word[0]) && key[16..].windows(8).any(|part| part == word);
                found.iter_mut().zip(keys).for_each(|(found, key)| *found |= has(key));
            }
        }
    }
    found
}

#[test]
fn a_handshake_and_its_session_leave_no_key_in_the_heap() {
    let mut generator = Generator::new([91; 32], None);
    let [shared, ours, theirs]: [Secret; 3] = std::array::from_fn(|_| generator.draw());
    let pattern = Pattern::Link { shared: &shared, cookie: [0; 8] };
    let mut initiator = Handshake::new(pattern, Side::Initiator(None), &ours, &mut generator);
    let mut responder = Handshake::new(pattern, Side::Responder, &theirs, &mut generator);
    responder.read(&initiator.write(&[]).unwrap()).unwrap();
    initiator.read(&responder.write(&[]).unwrap()).unwrap();
    let [forward, backward] = initiator.split();
    let keys = [*shared.expose(), *ours.expose(), *theirs.expose(), forward, backward];

    let mut sessions = Sessions::default();
    let peer = Member::forever(NodeId::from_bits(1));
    sessions.add(Standing::Active, Session::new(Time(0), responder, peer, [SessionIndex([0; 4]); 2]));
    assert_eq!(left_in_the_heap(&keys), [true; 5]);
    drop((sessions, shared, ours, theirs));
    assert_eq!(left_in_the_heap(&keys), [false; 5]);
}
