function mpc = radial
% A feeder in kW and ohms, which the statements at the end convert.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1, 3, 0, 0, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9
    2, 1, 450, 210, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9
    3, 1, 820, 300, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9
    4, 1, 1000/3, 90, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9
];
mpc.gen = [1 0 0 10 -10 1.01 10 1 10 0];
mpc.branch = [
    1 2 0.9 0.7 0 0 0 0 0 0 1 -360 360
    2 3 1.6 1.1 0 0 0 0 0 0 1 -360 360
    2 4 2.3 0.8 0 0 0 0 0 0 1 -360 360
];

define_constants;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ...
    (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
