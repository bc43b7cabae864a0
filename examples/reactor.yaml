# The Williams-Otto reactor (1960), a standard test of on-line optimization. Flows in kg/s, T in K.
name: Williams-Otto reactor
constants: {W: 2105}
variables:
  FA: {}
  FB: {}
  FR: {}
  T: {}
  XA: {min: 0, max: 1}
  XB: {min: 0, max: 1}
  XC: {min: 0, max: 1}
  XE: {min: 0, max: 1}
  XG: {min: 0, max: 1}
  XP: {min: 0, max: 1}
parameters:
  f1: {guess: 1.0, min: 0.1, max: 10}
  f2: {guess: 1.0, min: 0.1, max: 10}
  f3: {guess: 1.0, min: 0.1, max: 10}
equations:
  total: FR = FA + FB
  A: FA - FR*XA = f1*1.6599e+06*exp(-6666.7/T)*XA*XB*W
  B: FB - FR*XB = f1*1.6599e+06*exp(-6666.7/T)*XA*XB*W + f2*7.2117e+08*exp(-8333.3/T)*XB*XC*W
  C: FR*XC = 2*f1*1.6599e+06*exp(-6666.7/T)*XA*XB*W - 2*f2*7.2117e+08*exp(-8333.3/T)*XB*XC*W - f3*2.6745e+12*exp(-11111/T)*XC*XP*W
  E: FR*XE = 2*f2*7.2117e+08*exp(-8333.3/T)*XB*XC*W
  G: FR*XG = 1.5*f3*2.6745e+12*exp(-11111/T)*XC*XP*W
  P: FR*XP = f2*7.2117e+08*exp(-8333.3/T)*XB*XC*W - 0.5*f3*2.6745e+12*exp(-11111/T)*XC*XP*W
sensors:
  FA: {sigma: 0.01}
  FB: {sigma: 0.02}
  FR: {sigma: 0.03}
  T: {sigma: 0.2}
  XA: {sigma: 0.001}
  XB: {sigma: 0.001}
  XC: {sigma: 0.001}
  XE: {sigma: 0.001}
  XG: {sigma: 0.001}
  XP: {sigma: 0.001}
economics:
  maximize: 1143.38*XP*FR + 25.92*XE*FR - 76.23*FA - 114.34*FB
  setpoints:
    FB: {min: 3, max: 7}
    T: {min: 343.15, max: 373.15}
  hold: [FA]
