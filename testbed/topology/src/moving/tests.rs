use std::time::Duration;

use super::*;
use crate::{Position, Search, Topo, World, milliseconds};

fn with_range(range: f64) -> ReadOptions {
    let mut options = ReadOptions::default();
    options.range = Some(range);
    options
}

fn read(text: &str, options: &ReadOptions) -> Read<Timeline> {
    Ok(parse(text, Path::new(""), options)?.expect("it moves").0)
}

fn table_of(timeline: &Timeline) -> String {
    let mut bytes = Vec::new();
    timeline.write(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn world_at(timeline: &Timeline, seconds: f64) -> World {
    let steps = timeline.steps().take_while(|(at, _)| at.as_secs_f64() <= seconds);
    let mut world = timeline.first_world();
    steps.for_each(|(_, edits)| _ = world.edit(&edits).unwrap());
    world
}

const TABLE: &str = "time_s,source,target,state,latency_ms,loss_percent
0,a,b,up,5,2
3,b,a,silent,,
4,a,b,up,,
4,a,b,,,
1.5,b,c,,7,
0,lone,lone,,,
9,c,d,up,,
";

#[test]
fn a_row_keeps_what_it_leaves_out_and_a_link_is_down_until_its_first() {
    let timeline = read(TABLE, &ReadOptions::default()).unwrap();
    assert_eq!((timeline.topology().len(), timeline.changes(), timeline.last_change().as_secs()), (5, 4, 9));
    let links = |seconds| {
        let world = world_at(&timeline, seconds);
        let facts = |link| (world.has_carrier(link), world.works(link), world.configured_shape(link).latency.0 / 1000);
        ([0, 1].map(facts), world.configured_shape(0).loss)
    };
    assert_eq!(links(0.0), ([(true, true, 5), (false, false, 7)], 0.02));
    assert_eq!(links(3.0), ([(true, false, 5), (true, true, 7)], 1.0));
    assert_eq!(links(4.0), ([(true, true, 5), (true, true, 7)], 0.02));

    let mut again = world_at(&timeline, 9.0);
    again.edit(&timeline.way_to_start(&again)).unwrap();
    assert!((0..3).all(|link| again.condition(link) == timeline.first_world().condition(link)));
    let shorter = timeline.until(Duration::from_secs(3));
    assert_eq!((shorter.topology().len(), shorter.topology().links.len(), shorter.changes()), (5, 2, 2));
}

#[test]
fn a_row_may_set_one_direction() {
    let text = "time_s,source,target,state,latency_ms,rate_mbit,one_way\n0,a,b,up,10,50,\n0,b,a,,30,,true\n\
                2,a,b,,,5,yes\n4,b,a,,20,,\n";
    let timeline = read(text, &ReadOptions::default()).unwrap();
    let ways = |seconds| {
        world_at(&timeline, seconds).duplex(0).0.map(|way| (way.latency.0 / 1000, way.rate.unwrap() / 1_000_000))
    };
    assert_eq!([0.0, 2.0, 4.0].map(ways), [[(10, 50), (30, 50)], [(10, 5), (30, 50)], [(20, 5), (20, 50)]]);
    assert_eq!(timeline.topology().links[0].latency.0, 20_000);
    let again = read(&table_of(&timeline), &ReadOptions::default()).unwrap();
    assert_eq!((again.changes(), table_of(&again)), (2, table_of(&timeline)));
    let error = read(&text.replace("2,a,b,", "2,a,b,silent"), &ReadOptions::default()).unwrap_err();
    assert!(error.starts_with("4: a state holds for both directions"), "{error}");
}

#[test]
fn a_table_reads_alike_however_it_was_saved() {
    let options = ReadOptions::default();
    let plain = read("time_s,source,target,state,latency_ms\n0,a,b,up,1.5\n2.5,a,b,down,\n", &options).unwrap();
    for text in [
        "# made by hand\n\nTime_s;Source;Target;State;Latency_ms\n0;a;b;UP;1,5\n;;;;\n2,5;a;b;Down;\n",
        "sep=,\n\"time_s\",\"source\",\"target\",\"state\",\"latency_ms\"\n\"0\",\"a\",\"b\",\"up\",1.5\n2.5,a,b,down",
        "\tstate\ttarget\tsource\ttime_s\tlatency_ms\n1\tdown\tb\ta\t2.5\t\n0\tup\tb\ta\t0\t1.5\n",
        "time_s  source target state latency_ms\n  0     a      b      up    1.5\n# gone\n2.5 a b down\n",
        "time_s, source, target, state, latency_ms,\n0, a, b, up, 1.5,\n2.5, a, b, down, ,\n",
    ] {
        assert_eq!(read(text, &options).as_ref(), Ok(&plain), "{text}");
    }
}

#[test]
fn an_export_reads_back_and_keeps_names_text() {
    let names = "0,\"'=x\",\"a,\"\"b\"\"\",up,1,\n2,\" c \",#d,silent,,50\n";
    let timeline = read(&(TABLE.to_owned() + names), &ReadOptions::default()).unwrap();
    assert_eq!(timeline.topology().names[5..], ["=x", "a,\"b\"", " c ", "#d"]);
    let table = table_of(&timeline);
    assert!(table.contains("\n0,'=x,"), "{table}");
    assert_eq!(table_of(&read(&table, &ReadOptions::default()).unwrap()), table);
}

#[test]
fn with_silent_no_link_ever_loses_its_carrier() {
    let mut options = ReadOptions::default();
    options.silent = true;
    let timeline = read("time_s,source,target,state\n0,a,b,up\n1,a,b,down\n2,b,c,up", &options).unwrap();
    for (seconds, works) in [(0.0, [true, false]), (1.0, [false, false]), (2.0, [false, true])] {
        let world = world_at(&timeline, seconds);
        assert_eq!([0, 1].map(|link| (world.has_carrier(link), world.works(link))), works.map(|works| (true, works)));
    }
}

const SHELL: &str = "duration_s = 20\nstep_s = 10\n[shell]\nplanes = 12\nsatellites_per_plane = 12
inclination_deg = 53\naltitude_km = 1000\nground_range_km = 3000\n";

#[test]
fn mistakes_name_their_line_and_their_cause() {
    let row = |row: &str| format!("time_s,source,target,state,latency_ms\n0,a,b,up,1\n{row}\n");
    let station = |keys: &str| format!("{SHELL}[[station]]\n{keys}");
    let tables = [
        (row("soon,a,b,up,1"), "3: time_s must be a number"),
        (row("#N/A,a,b,up,1"), "3: time_s must be a number"),
        (row("#1,a,b,up,1\n# A comment.\n#DIV/0!,a,b,up,1"), "5: time_s must be a number"),
        ("source,target,time_s,state\n#1,b,0,off".into(), "2: the state cannot be"),
        (row("1700000000,a,b,up,1"), "3: time_s must be seconds, from 0 to a million"),
        (row("1,a,b,off,1"), "3: the state cannot be \"off\""),
        (row("1,a,,up,1"), "3: a row needs a source and a target"),
        (row("1,a,b,up,-1"), "3: a latency must be between"),
        (row("1,a,b,up,1,5"), "3: this row has 6 cells"),
        (row("1,\"a,b,up,1\n2,a\",b,up,1"), "3: a quote is left open"),
        ("time_s,source,target,state\n".into(), "1: the network never has a link"),
        (SHELL.replace("planes = 12", "planes = 0"), "4: `planes` must be from 1"),
        (SHELL.replace("step_s = 10", "step_s = nan"), "2: `step_s` must be from"),
        (SHELL.replace("altitude_km", "altitude"), "7: there is no key `altitude`"),
        (SHELL.replace("= 20", "= 1e6").replace("= 10\n", "= 0.01\n"), "1: 100000000 steps are too many"),
        (format!("format = 2\n{SHELL}"), "1: this has format 2"),
        (station("name = 's0-0'\nlatitude = 0\nlongitude = 0"), "9: there is already a node"),
        (station("name = 'x'\nlatitude = 120\nlongitude = 14"), "9: a latitude is from"),
        ("$node_(0) set X_ 1".into(), "1: a movement file has no radio range"),
    ];
    let movements = [
        ("$node_(0) set X_ 1\n$node_(0) set X_ far", "2: expected a number of metres"),
        ("$node_(0) set X_ 1\n$ns_ at 1 \"$node_(0) setdest 1 2\"", "2: expected a line like"),
        ("$node_(0) set X_ 1\n$ns_ at 1 \"$node_(1) setdest 1 2 3\"", "2: node 1 has no place"),
        ("0 0 0\n0 0 0 5 1", "2: a BonnMotion line repeats `t x y`, and this has 5 words"),
        ("5 0 0 4 1 1", "1: the time 4 follows 5"),
        ("0 0 0\n0 500 0", "1: no two nodes ever come within 100 m"),
    ];
    let errors = tables.map(|(text, expected)| (read(&text, &ReadOptions::default()), expected));
    let more = movements.map(|(text, expected)| (read(text, &with_range(100.0)), expected));
    for (read, expected) in errors.into_iter().chain(more) {
        let error = read.unwrap_err();
        assert!(error.starts_with(expected), "{error}");
    }
    let (_, origin) = Topo::parse("time_s,source,target\n0,a,b\n", Path::new(""), &ReadOptions::default()).unwrap();
    assert!(origin.warnings.concat().contains("the column time_s is ignored"));
}

#[test]
fn satellites_keep_their_distance_in_a_plane_and_a_station_sees_the_one_above_it() {
    // Satellite 0 of plane 0 starts over the equator, where the Earth's turn has brought this longitude.
    let text = format!("{SHELL}[[station]]\nname = 'below'\nlatitude = 0\nlongitude = -99.9678");
    let timeline = read(&text, &ReadOptions::default()).unwrap();
    let latency = |seconds, ends: [&str; 2]| {
        let world = world_at(&timeline, seconds);
        let [a, b] = ends.map(|name| world.node_named(name).unwrap());
        milliseconds(Search::new(world.graph()).from(a).distance_to(b).unwrap())
    };
    // A twelfth of a circle of 7,378 km has a chord of 3,819 km.
    assert_eq!([0.0, 20.0].map(|seconds| latency(seconds, ["s3-11", "s3-0"])), [12.739; 2]);
    assert_eq!(latency(0.0, ["below", "s0-0"]), 3.336);
    // It flies at 7.35 km/s, and is 141 km to the side after 20 s.
    assert_eq!(latency(20.0, ["below", "s0-0"]), 3.364);
    let working = world_at(&timeline, 0.0).working();
    assert_eq!(working.links.iter().filter(|link| link.ends.iter().all(|node| *node < 144)).count(), 288);
}

#[test]
fn both_movement_formats_give_the_moments_at_which_the_range_is_crossed() {
    // Node 1 walks at node 0 from 300 m away, and is turned round at 50 m.
    let ns2 = "$ns_ at 26 \"$node_(1) setdest 250 0 20\"\n$node_(0) set X_ 0\n$node_(1) set X_ 300.0 ;# far
               $god_ set-dist 0 1 2\n$ns_ at 1.0 \"$node_(1) setdest -900 0 10\"";
    for text in [ns2, "0 0 0\n1 300 0 26 50 0 36 250 0", "#3D\n0 0 0 7\n1 300 0 7 26 50 0 7 36 250 0 7"] {
        let timeline = read(text, &with_range(100.0)).unwrap();
        let expected = "time_s,source,target,state,latency_ms\n0,0,1,down,10\n21,0,1,up,10\n28.5,0,1,down,10\n";
        assert_eq!(table_of(&timeline), expected);
        assert_eq!(timeline.motion().unwrap().positions_at(31.0)[1], Some(Position::Planar { x: 150.0, y: 0.0 }));
    }
}

#[test]
fn links_are_those_of_the_positions_at_any_moment() {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut line =
        || String::from_iter((0..6).map(|leg| format!("{} {} {} ", 20 * leg, rng.u32(..500), rng.u32(..500))));
    let timeline = read(&String::from_iter((0..12).map(|_| line() + "\n")), &with_range(150.0)).unwrap();
    for seconds in (0..110).map(f64::from) {
        let (world, positions) = (world_at(&timeline, seconds), timeline.motion().unwrap().positions_at(seconds));
        for ends in (0..12).flat_map(|a| (0..a).map(move |b| [a, b])) {
            let [[(_, ax), (_, ay)], [(_, bx), (_, by)]] = ends.map(|node| positions[node].unwrap().attributes());
            let metres = (ax - bx).hypot(ay - by);
            let is_linked = world.link_between(ends).is_some_and(|link| world.works(link));
            assert!(is_linked == (metres <= 150.0) || (metres - 150.0).abs() < 0.1, "{ends:?} at {seconds} s");
        }
    }
}
