// The ECP5's registers for both edges of a clock. Cells have no delay here, so DELAYG is a wire.

module IDDRX1F (input D, SCLK, RST, output Q0, Q1);
  parameter GSR = "ENABLED";
  reg rose = 0, fell = 0, first = 0, second = 0;
  always @(negedge SCLK) fell <= D;
  always @(posedge SCLK) {rose, first, second} <= RST ? 3'b0 : {D, rose, fell};
  assign {Q0, Q1} = {first, second};
endmodule

module ODDRX1F (input SCLK, RST, D0, D1, output Q);
  parameter GSR = "ENABLED";
  reg high = 0, low = 0;
  always @(posedge SCLK) {high, low} <= RST ? 2'b0 : {D0, D1};
  assign Q = SCLK ? high : low;
endmodule

module DELAYG (input A, output Z);
  parameter DEL_MODE = "USER_DEFINED", DEL_VALUE = 0;
  assign Z = A;
endmodule
