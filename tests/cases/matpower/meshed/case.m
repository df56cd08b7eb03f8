function mpc = meshed
% Two voltages, a tap, a phase shifter, shunts, and generators on every type of bus.
mpc.version = '2';
mpc.baseMVA = 100;

% bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	5	132	1	1.1	0.9;
	2	2	25	8	0	0	1	1	0	132	1	1.1	0.9;
	3	1	70	24	2	12	1	1	0	132	1	1.1	0.9;
	7	1	32	11	0	-4	1	1	0	33	1	1.1	0.9;
	8	1	-6	2	0	0	1	1	0	33	1	1.1	0.9;
	9	2	18	7	0	0	1	1	0	33	1	1.1	0.9;
];

% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
	1	0	0	150	-150	1.03	100	1	250	0;
	2	40	0	40	-40	1.015	100	1	80	0;
	2	15	0	20	-20	1.015	100	1	30	0;
	7	8	3	5	-5	1	100	1	10	0;
	9	10	0	10	-10	1.04	100	0	20	0;
];

% from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	1	2	0.015	0.07	0.04	0	0	0	0	0	1	-360	360;
	1	3	0.03	0.13	0.05	0	0	0	0	0	1	-360	360;
	2	3	0.02	0.09	0.03	0	0	0	0	0	1	-360	360;
	2	3	0.02	0.09	0.03	0	0	0	0	0	0	-360	360;
	3	7	0.004	0.16	0.01	0	0	0	0.97	0	1	-360	360;
	2	9	0.005	0.21	0	0	0	0	1.02	-3	1	-360	360;
	7	8	0.08	0.15	0	0	0	0	0	0	1	-360	360;
	8	9	0.09	0.18	0	0	0	0	0	0	1	-360	360;
];

mpc.gencost = [2 0 0 3 0.01 30 0];
mpc.bus_name = {'North'; 'East % yard'; 'West'; 'Mill'; 'Farm'; 'Quay'};
