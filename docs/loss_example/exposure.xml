<?xml version="1.0" encoding="UTF-8"?>
<nrml xmlns="http://openquake.org/xmlns/nrml/0.5">
  <exposureModel id="example" category="buildings" taxonomySource="example">
    <description>A made-up portfolio</description>
    <conversions>
      <costTypes>
        <costType name="structural" type="aggregated" unit="USD"/>
      </costTypes>
    </conversions>
    <assets>assets.csv</assets>
  </exposureModel>
</nrml>
