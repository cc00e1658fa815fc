<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="rig2" guid="rig2" numberOfEventIndicators="1" variableNamingConvention="structured">
  <ModelExchange modelIdentifier="rig2"/>
  <CoSimulation modelIdentifier="rig2" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions><Unit name="V"/></UnitDefinitions>
  <TypeDefinitions>
    <SimpleType name="Mode"><Enumeration><Item name="eco" value="1"/><Item name="sport" value="4"/></Enumeration></SimpleType>
  </TypeDefinitions>
  <DefaultExperiment stopTime="1" stepSize="0.1"/>
  <ModelVariables>
    <ScalarVariable name="u" valueReference="0" causality="input" description="drive&#10;[search]"><Real start="0" min="0" max="1" unit="V"/></ScalarVariable>
    <ScalarVariable name="lag.x" valueReference="1" causality="output" initial="exact"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="der(lag.x)" valueReference="2"><Real derivative="2"/></ScalarVariable>
    <ScalarVariable name="y" valueReference="3" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="lag.tau" valueReference="4" causality="parameter" variability="fixed"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="trip" valueReference="5" causality="parameter" variability="fixed"><Real start="0.7"/></ScalarVariable>
    <ScalarVariable name="inner[2].doubled" valueReference="6"><Real/></ScalarVariable>
    <ScalarVariable name="fault" valueReference="0" causality="parameter" variability="fixed"><Integer start="0"/></ScalarVariable>
    <ScalarVariable name="mode" valueReference="1" causality="input" variability="discrete"><Enumeration declaredType="Mode" start="1"/></ScalarVariable>
    <ScalarVariable name="crossings" valueReference="2" variability="discrete"><Integer/></ScalarVariable>
    <ScalarVariable name="ticks" valueReference="3" variability="discrete"><Integer/></ScalarVariable>
    <ScalarVariable name="flag" valueReference="4" causality="input" variability="discrete"><Boolean start="false"/></ScalarVariable>
    <ScalarVariable name="not_flag" valueReference="5" causality="output" variability="discrete"><Boolean/></ScalarVariable>
    <ScalarVariable name="mode_out" valueReference="6" causality="output" variability="discrete"><Enumeration declaredType="Mode"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="2"/><Unknown index="4"/><Unknown index="13"/><Unknown index="14"/></Outputs>
    <Derivatives><Unknown index="3"/></Derivatives>
    <InitialUnknowns><Unknown index="3"/><Unknown index="4"/><Unknown index="13"/><Unknown index="14"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
