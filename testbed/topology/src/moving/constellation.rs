//! A constellation file: one shell of satellites, and stations on the ground.

use std::path::Path;

use disco_console::toml_mistake;
use serde::Deserialize;
use toml::Spanned;

use super::{
    Draft, MAX_SECONDS, Motion, Read, at_line, content_lines,
    draft::{MAX_ROWS, Setting},
    orbits::{self, Orbits, Point, distance},
    timeline::State,
};
use crate::{Index, Position, Reshape, file::quoted, text};

const FORMAT: u32 = 1;
/// The TOML parser takes hundreds of bytes of memory for each that it is given.
const MAX_BYTES: usize = 1 << 20;
/// Distances from a station to a satellite, over all steps. So many take some seconds.
const MAX_DISTANCES: f64 = 2e9;
const LIGHT_KM_PER_MS: f64 = 299.792_458;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Option<Spanned<u32>>,
    duration_s: Spanned<f64>,
    step_s: Spanned<f64>,
    station_file: Option<Spanned<String>>,
    shell: Shell,
    #[serde(default)]
    station: Vec<Spanned<Station>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Shell {
    planes: Spanned<u32>,
    satellites_per_plane: Spanned<u32>,
    inclination_deg: Spanned<f64>,
    altitude_km: Spanned<f64>,
    ground_range_km: Spanned<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Station {
    name: String,
    latitude: f64,
    longitude: f64,
    #[serde(default)]
    elevation_m: f64,
}

/// A station that is a node.
struct Site {
    node: Index,
    point: Point,
    position: Position,
    /// The satellites that it has a link to now, in order.
    in_range: Vec<Index>,
}

pub(super) fn read(text: &str, path: &Path, draft: &mut Draft) -> Read<Motion> {
    if text.len() > MAX_BYTES {
        return Err(at_line(1, "a constellation has at most 1 MiB; put its stations in a `station_file`"));
    }
    let file: File = toml::from_str(text)
        .map_err(|error| toml_mistake(text, error.span().map_or(0, |span| span.start), error.message()))?;
    let at = |offset: usize, error: String| at_line(1 + text[..offset].matches('\n').count(), error);
    let orbits = file.orbits().map_err(|(offset, error)| at(offset, error))?;
    for plane in 0..orbits.planes {
        for place in 0..orbits.satellites_per_plane {
            draft.node(&format!("s{plane}-{place}")).map_err(|error| at(file.shell.planes.span().start, error))?;
        }
    }

    let mut sites = Vec::new();
    for station in &file.station {
        sites.push(station.get_ref().site(draft).map_err(|error| at(station.span().start, error))?);
    }
    if let Some(name) = &file.station_file {
        let listed = read_stations(&path.with_file_name(name.get_ref()), draft);
        sites.extend(listed.map_err(|error| at(name.span().start, error))?);
    }
    file.fly(orbits, &mut sites, draft).map_err(|error| at(file.duration_s.span().start, error))?;
    Ok(Motion::in_orbit(orbits, sites.iter().map(|site| site.position).collect()))
}

impl File {
    /// An error comes with its place in the text.
    fn orbits(&self) -> Result<Orbits, (usize, String)> {
        if let Some(format) = self.format.as_ref().filter(|format| *format.get_ref() != FORMAT) {
            let error = format!("this has format {}, and this version of disco reads {FORMAT}", format.get_ref());
            return Err((format.span().start, error));
        }
        let Shell { planes, satellites_per_plane, inclination_deg, altitude_km, ground_range_km } = &self.shell;
        let altitude = within("altitude_km", altitude_km, 100.0, 100_000.0)?;
        within("ground_range_km", ground_range_km, altitude, 200_000.0)?;
        within("duration_s", &self.duration_s, 0.0, MAX_SECONDS)?;
        within("step_s", &self.step_s, 0.001, MAX_SECONDS)?;
        Ok(Orbits {
            planes: within("planes", planes, 1.0, 1000.0)? as usize,
            satellites_per_plane: within("satellites_per_plane", satellites_per_plane, 1.0, 1000.0)? as usize,
            inclination_deg: within("inclination_deg", inclination_deg, 0.0, 180.0)?,
            altitude_km: altitude,
        })
    }

    /// Sets every link at every step. The draft keeps only what has changed.
    fn fly(&self, orbits: Orbits, sites: &mut [Site], draft: &mut Draft) -> Result<(), String> {
        let step = (self.step_s.get_ref() * 1e6).round() as u64;
        let steps = (self.duration_s.get_ref() * 1e6).round() as u64 / step;
        let satellites = orbits.planes * orbits.satellites_per_plane;
        let points = (steps + 1) as f64 * satellites as f64;
        if points > MAX_ROWS as f64 || points * sites.len() as f64 > MAX_DISTANCES {
            return Err(format!("{steps} steps are too many at this size; shorten `duration_s`, or raise `step_s`"));
        }
        let grid = grid_of(orbits);
        for micros in (0..=steps).map(|number| number * step) {
            let points = orbits.points_at(micros as f64 / 1e6);
            for &[a, b] in &grid {
                draft.set(micros, [a, b], across(distance(points[a], points[b])))?;
            }
            for site in sites.iter_mut() {
                site.look_up(micros, &points, *self.shell.ground_range_km.get_ref(), draft)?;
            }
        }
        Ok(())
    }
}

fn within<T: Copy + Into<f64>>(key: &str, value: &Spanned<T>, least: f64, most: f64) -> Result<f64, (usize, String)> {
    let number: f64 = (*value.get_ref()).into();
    if (least..=most).contains(&number) {
        return Ok(number);
    }
    Err((value.span().start, format!("`{key}` must be from {least} to {most}, and is {number}")))
}

/// Each satellite has a link to the next in its plane, and to the one at its place in the next plane.
fn grid_of(Orbits { planes, satellites_per_plane: places, .. }: Orbits) -> Vec<[Index; 2]> {
    let node = |plane: usize, place: usize| plane % planes * places + place % places;
    let satellites = (0..planes).flat_map(|plane| (0..places).map(move |place| (plane, place)));
    let links = satellites.flat_map(|(plane, place)| {
        [node(plane, place + 1), node(plane + 1, place)].map(|neighbor| [node(plane, place), neighbor])
    });
    links.filter(|[a, b]| a != b).collect()
}

/// A link that is up, and this long.
fn across(kilometres: f64) -> Setting {
    let reshape = Reshape { latency_ms: Some(kilometres / LIGHT_KM_PER_MS), ..Reshape::default() };
    Setting { state: Some(State::Up), reshape, one_way: false }
}

impl Station {
    fn site(&self, draft: &mut Draft) -> Result<Site, String> {
        let Self { name, latitude, longitude, elevation_m } = self;
        let position = Position::geographic(*latitude, *longitude);
        let position = position.ok_or("a latitude is from -90 to 90 degrees, and a longitude from -180 to 180")?;
        if !(-1000.0..=50_000.0).contains(elevation_m) {
            return Err("`elevation_m` must be from -1000 to 50000".into());
        }
        let node = draft.nodes();
        if draft.node(name)? != node {
            return Err(format!("there is already a node {}; give the station another name", quoted(name)));
        }
        let point = orbits::on_ground(*latitude, *longitude, elevation_m / 1000.0);
        Ok(Site { node, point, position, in_range: Vec::new() })
    }
}

impl Site {
    fn look_up(&mut self, micros: u64, satellites: &[Point], range_km: f64, draft: &mut Draft) -> Result<(), String> {
        let before = std::mem::take(&mut self.in_range);
        for (satellite, point) in satellites.iter().enumerate() {
            let kilometres = distance(self.point, *point);
            if kilometres <= range_km {
                self.in_range.push(satellite);
                draft.set(micros, [self.node, satellite], across(kilometres))?;
            }
        }
        let mut gone = before.into_iter().filter(|satellite| self.in_range.binary_search(satellite).is_err());
        gone.try_for_each(|satellite| draft.set(micros, [self.node, satellite], Setting::state(State::Down)))
    }
}

/// Hypatia's list, with `id,name,latitude,longitude,elevation_m` on each line.
fn read_stations(path: &Path, draft: &mut Draft) -> Result<Vec<Site>, String> {
    let text = text::read_at_most(path, 16 << 20).map_err(|error| error.to_string())?;
    let station = |line: &str| {
        let [_, name, numbers @ ..]: [&str; 5] = Vec::from_iter(line.split(',').map(str::trim)).try_into().ok()?;
        let [latitude, longitude, elevation_m] = numbers.map(|number| number.parse().ok());
        Some(Station { name: name.into(), latitude: latitude?, longitude: longitude?, elevation_m: elevation_m? })
    };
    let mut sites = Vec::new();
    for (number, line) in content_lines(&text).filter(|(_, line)| !line.starts_with("id,")) {
        let station = station(line).ok_or_else(|| "expected id,name,latitude,longitude,elevation_m".to_owned());
        let site = station.and_then(|station| station.site(draft));
        sites.push(site.map_err(|error| format!("{}:{number}: {error}", path.display()))?);
    }
    Ok(sites)
}
