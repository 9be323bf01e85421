//! Where satellites and ground stations are. Points are in kilometres, in a frame that turns with the Earth.
//!
//! The constants are those of WGS 72, on which published orbital elements are based.

use std::f64::consts::TAU;

use crate::Position;

const EQUATOR_KM: f64 = 6378.135;
const FLATTENING: f64 = 1.0 / 298.26;
/// The Earth's gravitational parameter, in km³/s².
const MU: f64 = 398_600.8;
/// How far the Earth has turned at time 0, which is 2000-01-01 00:00 UTC, and its radians a second.
const FIRST_TURN_DEGREES: f64 = 99.9678;
const TURN_RATE: f64 = 7.292_115e-5;

pub(super) type Point = [f64; 3];

pub(super) fn distance(a: Point, b: Point) -> f64 {
    (0..3).map(|axis| (a[axis] - b[axis]).powi(2)).sum::<f64>().sqrt()
}

/// Circular orbits at one height, in planes that are evenly spread around the equator: a Walker delta.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Orbits {
    pub planes: usize,
    pub satellites_per_plane: usize,
    pub inclination_deg: f64,
    pub altitude_km: f64,
}

impl Orbits {
    /// Of each satellite, plane by plane.
    pub(super) fn points_at(&self, seconds: f64) -> Vec<Point> {
        let radius = EQUATOR_KM + self.altitude_km;
        let travelled = (MU / radius.powi(3)).sqrt() * seconds;
        let turned = FIRST_TURN_DEGREES.to_radians() + TURN_RATE * seconds;
        let (tilt_sin, tilt_cos) = self.inclination_deg.to_radians().sin_cos();
        let mut points = Vec::new();
        for plane in 0..self.planes {
            // Where the plane crosses the equator northwards.
            let (node_sin, node_cos) = (TAU * plane as f64 / self.planes as f64 - turned).sin_cos();
            let head_start = if plane % 2 == 1 { 0.5 } else { 0.0 };
            for place in 0..self.satellites_per_plane {
                let past_node = TAU * (place as f64 + head_start) / self.satellites_per_plane as f64 + travelled;
                let (across, along) = past_node.sin_cos();
                let x = node_cos * along - node_sin * across * tilt_cos;
                let y = node_sin * along + node_cos * across * tilt_cos;
                points.push([x, y, across * tilt_sin].map(|share| share * radius));
            }
        }
        points
    }
}

/// A place on the ellipsoid.
pub(super) fn on_ground(latitude: f64, longitude: f64, elevation_km: f64) -> Point {
    let (north_sin, north_cos) = latitude.to_radians().sin_cos();
    let (east_sin, east_cos) = longitude.to_radians().sin_cos();
    let eccentricity_squared = FLATTENING * (2.0 - FLATTENING);
    let normal = EQUATOR_KM / (1.0 - eccentricity_squared * north_sin.powi(2)).sqrt();
    let from_axis = (normal + elevation_km) * north_cos;
    [from_axis * east_cos, from_axis * east_sin, (normal * (1.0 - eccentricity_squared) + elevation_km) * north_sin]
}

/// The spot below a point, for a map.
pub(super) fn below([x, y, z]: Point) -> Position {
    Position::Geographic { latitude: z.atan2(x.hypot(y)).to_degrees(), longitude: y.atan2(x).to_degrees() }
}
