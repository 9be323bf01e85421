use super::*;

const MAX_NODES: u64 = 100_000;

fn epoch(number: u64) -> Epoch {
    Epoch { era: 0, number }
}

fn id(family: u32, number: u64) -> NodeId {
    NodeId::from_name(format!("{family}-{number}")).unwrap()
}

fn with_seed(family: u32, n: u64, seed: u64) -> Synopsis {
    let mut synopsis = Synopsis::new(id(family, 0), seed, MAX_NODES);
    for number in 1..n {
        synopsis.merge(Time(0), epoch(0), &Contribution::of(id(family, number), seed).sketch());
    }
    synopsis
}

fn of_network(family: u32, n: u64) -> Synopsis {
    with_seed(family, n, DEFAULT_SEED)
}

#[test]
fn the_default_seed_reads_the_contribution_from_the_id() {
    for id in (0..1000).map(|number| id(0, number)).chain([0, 1 << 111, u128::MAX].map(NodeId::from_bits)) {
        let bits = id.to_bits() >> 32;
        let value = ((bits >> 8).trailing_zeros() as u8 + 1).min(MAX_REGISTER);
        assert_eq!(Contribution::of(id, 1), Contribution { register: bits as u8, value });
    }
}

#[test]
fn seeds_give_independent_estimates_of_the_same_accuracy() {
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    for n in [256, 2000] {
        let errors: Vec<f64> = (0..200).map(|seed| with_seed(0, n, seed).count as f64 / n as f64 - 1.0).collect();
        let bias = mean(&errors);
        let covariance = |lag: usize| {
            let products = errors.iter().zip(&errors[lag..]).map(|(a, b)| (a - bias) * (b - bias));
            mean(&products.collect::<Vec<_>>())
        };
        let spread = covariance(0).sqrt();
        let correlation = covariance(1) / covariance(0);
        assert!(bias.abs() < 0.02, "n = {n}: {bias}");
        assert!((0.04..0.08).contains(&spread), "n = {n}: {spread}");
        assert!(correlation.abs() < 0.2, "n = {n}: {correlation}");
    }
}

#[test]
fn a_node_that_restarts_with_the_same_seed_is_counted_once() {
    let mut synopsis = with_seed(0, 50, 7);
    let before = synopsis.registers;
    for number in 0..50 {
        synopsis.merge(Time(0), epoch(0), &Synopsis::new(id(0, number), 7, MAX_NODES).registers);
    }
    assert_eq!(synopsis.registers, before);
}

#[test]
fn a_new_epoch_keeps_the_seed() {
    let mut synopsis = with_seed(0, 50, 7);
    synopsis.merge(Time(0), epoch(1), &[]);
    assert_eq!(synopsis.registers, Synopsis::new(id(0, 0), 7, MAX_NODES).registers);
}

#[test]
fn estimates_are_within_ten_percent_on_average() {
    for n in [2, 11, 100, 700, 4096] {
        let error = |family| (count(&of_network(family, n).registers) as f64 / n as f64 - 1.0).abs();
        let mean = (0..20).map(error).sum::<f64>() / 20.0;
        assert!(mean < 0.1, "n = {n}: {mean}");
    }
}

#[test]
fn nothing_is_adopted_before_the_synopsis_settles() {
    let mut synopsis = of_network(0, 11);
    assert_eq!(synopsis.handle_timeout(Time(1_499_999)), None);
    assert_eq!(synopsis.handle_timeout(synopsis.deadline()), Some(11));
}

#[test]
fn quiet_counts_for_less_while_the_neighbours_may_only_be_busy() {
    let mut synopsis = of_network(0, 11);
    assert_eq!(synopsis.merge(Time(0), epoch(0), &of_network(0, 5).registers), Agreement::Different);
    assert_eq!(synopsis.merge(Time(0), epoch(0), &of_network(0, 11).registers), Agreement::Same);
    for (doubt, seconds) in [(Doubt::SilentLink, 4), (Doubt::Disagreement, 120)] {
        synopsis.doubt = doubt;
        assert_eq!(synopsis.deadline(), Time(seconds * 1_000_000));
    }
    // One that never agrees does not keep the node from working.
    assert_eq!((synopsis.handle_timeout(synopsis.deadline()), synopsis.is_settled()), (Some(11), true));
}

#[test]
fn a_new_epoch_lets_the_estimate_fall() {
    let mut synopsis = of_network(0, 500);
    let large = synopsis.handle_timeout(synopsis.deadline());
    synopsis.merge(Time(9_000_000), epoch(1), &of_network(0, 11).registers);
    synopsis.merge(Time(9_000_000), epoch(0), &of_network(0, 500).registers);
    assert_eq!(synopsis.estimate(), large);
    assert_eq!(synopsis.handle_timeout(synopsis.deadline()), Some(11));
}

#[test]
fn a_full_sketch_gives_the_largest_n_and_even_the_last_epoch_has_a_next_one() {
    let mut synopsis = of_network(0, 11);
    for number in [u64::MAX / 3, u64::MAX / 3 * 2, u64::MAX] {
        synopsis.merge(Time(0), epoch(number), &[u8::MAX; REGISTERS]);
    }
    synopsis.request_recount();
    assert_eq!(synopsis.handle_timeout(synopsis.deadline()), Some(MAX_NODES));
    assert_eq!(synopsis.epoch(), epoch(0));
    synopsis.merge(Time(9_000_000), epoch(u64::MAX), &[u8::MAX; REGISTERS]);
    synopsis.merge(Time(9_000_000), epoch(0), &of_network(0, 11).registers);
    assert_eq!(synopsis.handle_timeout(synopsis.deadline()), Some(11));
}

#[test]
fn of_two_epochs_exactly_one_follows_the_other_unless_their_eras_differ() {
    let numbers = [0, 1, 5, (1 << 63) - 1, 1 << 63, (1 << 63) + 5, u64::MAX];
    for (a, b) in numbers.iter().flat_map(|a| numbers.map(|b| (epoch(*a), epoch(b)))) {
        assert_eq!(u8::from(a.follows(b)) + u8::from(b.follows(a)), u8::from(a != b), "{a:?} and {b:?}");
        assert!(!Epoch { era: 1, ..a }.follows(b));
    }
}
