<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="rig3" instantiationToken="rig3">
  <ModelExchange modelIdentifier="rig3"/>
  <CoSimulation modelIdentifier="rig3" canHandleVariableCommunicationStepSize="true"/>
  <DefaultExperiment stopTime="1" stepSize="0.25"/>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="u" valueReference="1" causality="input" start="0 0"><Dimension start="2"/></Float64>
    <Float64 name="x" valueReference="2" causality="output" initial="exact" start="0 0"><Dimension start="2"/></Float64>
    <Float64 name="der(x)" valueReference="3" derivative="2"><Dimension start="2"/></Float64>
    <Float64 name="gain" valueReference="4" causality="parameter" variability="fixed" start="1 10"><Dimension start="2"/></Float64>
    <Float32 name="stop" valueReference="5" causality="parameter" variability="fixed" start="99"/>
    <Int8 name="n" valueReference="6" causality="input" start="0"/>
    <Int64 name="twice" valueReference="7" causality="output"/>
    <Boolean name="reverse" valueReference="8" causality="parameter" variability="fixed" start="false"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="2"/>
    <Output valueReference="7"/>
    <ContinuousStateDerivative valueReference="3"/>
    <InitialUnknown valueReference="3"/>
    <InitialUnknown valueReference="7"/>
  </ModelStructure>
</fmiModelDescription>
